"""Freeze what a release makes, for later ones to be held to: `python -m tests.product.freeze REVISION`."""

import lzma
import os
import sqlite3
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import monitor
from tests.builders import Bench, patients
from tests.portal.site import Site
from tests.product.json_keys import json_keys

FROZEN = Path(__file__).parent / "frozen"
SIZES = (30, 30, 24)
LOOKS = [{"outcomes": 36, "go": 0.99, "no_go": 0.05}, {"on": "2026-02-01", "every": "1 month"}]


def binary_rows():
    """`site` is a factor here, so no later field may take that name."""
    return [
        row | {"site": ("north", "south", "west")[number % 7 % 3], "outcome": "yes" if row["outcome"] > 5.2 else "no"}
        for number, row in enumerate(patients(SIZES, (0.5, 0.4, 0), seed=1))
    ]


def shared_rows():
    return patients(SIZES, (0.6, 0.5, 0), seed=2)


def single_arm_rows():
    return [{key: row[key] for key in ("patient", "subtrial", "outcome")} for row in binary_rows()]


def event_rows():
    """Everyone has the event, or is followed to the end."""
    return [
        row | {"follow_up": 5 + number if row["outcome"] == "yes" else 100} for number, row in enumerate(binary_rows())
    ]


def dose_rows():
    arms = ("placebo", "low", "high")
    return [row | {"arm": arms[number // 3 % 3], "pain": row["baseline"]} for number, row in enumerate(shared_rows())]


CODES = {"sd": None, "event": "yes", "no_event": "no"}
DOSES = {"treatment": None, "doses": {"low": "low", "high": "high"}}
PAIN = {"id": "pain", "outcome": "pain", "better": "lower", "sd": 1, "go": 0.5}
BINARY = {"type": "binary", "sd": None, "event": "yes", "no_event": "no", "factors": "site", "control_rate": 0.3}
# Each is frozen while it is still running, so that a later release must take it on to its final look.
RUNNING = {
    "binary-site": (binary_rows, {"endpoint": BINARY, "model": {"predictive_draws": 20}}),
    "shared": (shared_rows, {"endpoint": {"covariates": "baseline"}, "model": {"coefficients": "shared"}}),
    "single-arm": (
        single_arm_rows,
        {
            "trial": {"design": "single-arm"},
            "arms": None,
            "endpoint": CODES | {"type": "binary", "reference_rate": 0.2},
        },
    ),
    "time-to-event": (event_rows, {"endpoint": CODES | {"type": "time-to-event", "max_follow_up": 100}}),
    "doses": (dose_rows, {"arms": DOSES, "secondary": [PAIN], "model": {"predictive_draws": 20}}),
}


def run_halfway(folder, rows, sections):
    """A count look, a correction, a withdrawal, a decision, a dated look and an unplanned one."""
    bench = Bench(folder)
    bench.init(SIZES, looks=LOOKS, **sections)
    bench.load([*rows[:40], rows[40] | {"outcome": "", "withdrawn_on": "2025-12-01"}])
    monitor.decide(bench.trial, "A", "continue", reason="Minute 1", dose="low" if "secondary" in sections else None)
    monitor.retract(bench.trial, rows[0]["patient"], fields=["outcome"], reason="Wrong form")
    bench.load(rows[:40] + rows[41:60], reason="The right form")
    bench.now = bench.now.replace(month=2, day=2)
    monitor.run_once(bench.trial, settle=0)
    monitor.look(bench.trial, reason="The chair asked")
    return bench.trial.folder


def run_signed(folder):
    """With accounts, a signed report and letter, and a signed trail. The key is thrown away."""
    bench = Bench(folder)
    folder.mkdir()
    monitor.make_key(folder / "trial.key")
    with mock.patch.dict(os.environ, BASKET_MONITOR_SIGNING_KEY=str(folder / "trial.key")):
        bench.init(SIZES, looks=LOOKS[:1])
        bench.load(shared_rows()[:40])
        site = Site(bench)
        statistician, chair, _ = map(site.join, ("statistician", "chair", "sponsor"))
        statistician.sign("/looks/1/closed")
        chair.meet(1, "2026-01-01", A="continue", C="no-go")
        chair.sign("/letters/1")
    return bench.trial.folder


def dump(folder, path):
    head = monitor.audit_verify(monitor.Trial(folder)).head
    with closing(sqlite3.connect(Path(folder) / "trial.db")) as connection:
        script = "\n".join([f"-- head {head}", *connection.iterdump()])
    write_once(path, lzma.compress(script.encode()))


def write_once(path, content):
    """What was released is never replaced."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def thaw(path, folder):
    """Lay a frozen trial out in `folder`. Returns the head of its trail."""
    script = lzma.decompress(path.read_bytes()).decode()
    folder.mkdir(exist_ok=True)
    with closing(sqlite3.connect(folder / "trial.db")) as connection:
        connection.executescript(script)
        for page, text in connection.execute("SELECT path, body FROM reports ORDER BY id"):
            (folder / page).parent.mkdir(parents=True, exist_ok=True)
            (folder / page).write_bytes(text.encode())
    return script.split()[2]


def freeze(revision):
    with TemporaryDirectory() as scratch:
        scratch = Path(scratch)
        demo = Path(monitor.demo(scratch / "demo").folder)
        dump(demo, FROZEN / f"{revision}.sql.xz")
        protocols = {"demo": (demo / "protocol.toml").read_text(), "template": monitor.template()}
        for name, (rows, sections) in RUNNING.items():
            folder = run_halfway(scratch / name, rows(), sections)
            dump(folder, FROZEN / revision / f"{name}.sql.xz")
            protocols[name] = monitor.protocol_text(monitor.Trial(folder))
        for name, text in protocols.items():
            (scratch / "protocol.toml").write_text(text)
            fingerprint = monitor.read_protocol(scratch / "protocol.toml").fingerprint
            write_once(FROZEN / revision / f"{name}.toml", f"# fingerprint {fingerprint}\n{text}".encode())
        dump(run_signed(scratch / "signed"), FROZEN / revision / "signed" / "trial.sql.xz")
        write_once(FROZEN / revision / "signed" / "trial.key.pub", (scratch / "signed" / "trial.key.pub").read_bytes())
        keys = "".join(f"{line}\n" for line in sorted(json_keys(scratch / "commands")))
        write_once(FROZEN / revision / "json-keys.txt", keys.encode())


if __name__ == "__main__":
    freeze(*sys.argv[1:])
