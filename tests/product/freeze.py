"""Freeze what a release makes, for later ones to be held to: `python -m tests.product.freeze REVISION`."""

import lzma
import sqlite3
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import monitor
from tests.builders import Bench, patients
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


BINARY = {"type": "binary", "sd": None, "event": "yes", "no_event": "no", "factors": "site", "control_rate": 0.3}
# Each is frozen while it is still running, so that a later release must take it on to its final look.
RUNNING = {
    "binary-site": (binary_rows, {"endpoint": BINARY, "model": {"predictive_draws": 20}}),
    "shared": (shared_rows, {"endpoint": {"covariates": "baseline"}, "model": {"coefficients": "shared"}}),
}


def run_halfway(folder, rows, sections):
    """A count look, a correction, a withdrawal, a decision, a dated look and an unplanned one."""
    bench = Bench(folder)
    bench.init(SIZES, looks=LOOKS, **sections)
    bench.load([*rows[:40], rows[40] | {"outcome": "", "withdrawn_on": "2025-12-01"}])
    monitor.decide(bench.trial, "A", "continue", reason="Minute 1")
    monitor.retract(bench.trial, rows[0]["patient"], fields=["outcome"], reason="Wrong form")
    bench.load(rows[:40] + rows[41:60], reason="The right form")
    bench.now = bench.now.replace(month=2, day=2)
    monitor.run_once(bench.trial, settle=0)
    monitor.look(bench.trial, reason="The chair asked")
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
        keys = "".join(f"{line}\n" for line in sorted(json_keys(scratch / "commands")))
        write_once(FROZEN / revision / "json-keys.txt", keys.encode())


if __name__ == "__main__":
    freeze(*sys.argv[1:])
