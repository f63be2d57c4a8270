"""Every key that the commands print under --json, with the type of its value."""

import json

from tests.builders import Bench, in_process, patients

SECTIONS = {
    "endpoint": {"covariates": ["baseline"]},
    "model": {"predictive_draws": 10},
    "adverse_events": {"term": "term"},
    "looks": [{"outcomes": 12, "go": 0.99}, {"outcomes": 20}, {"on": "2150-01-01"}],
}


def key_lines(path, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from key_lines(f"{path}.{key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from key_lines(f"{path}[]", inner)
    elif value is not None:
        yield f"{path} is {'a flag' if isinstance(value, bool) else 'text' if isinstance(value, str) else 'a number'}"


def commands_to_run(bench):
    """Each command's name, its further words, and its exit code."""
    rows = patients()
    rows[5] |= {"outcome": "", "withdrawn_on": "2025-12-01"}
    protocol = bench.protocol(**SECTIONS)
    here = bench.options
    yield "init", [protocol, *here], 0
    yield "load", [bench.csv(rows[:16]), bench.csv([{"patient": "P0-0", "term": "Rash"}]), *here], 0
    yield "load", [bench.csv([rows[0] | {"outcome": 4}, {"patient": "X", "outcome": 5}]), "--reason", "r", *here], 0
    yield "load", [bench.csv([rows[0] | {"outcome": "x"}]), *here], 3
    yield "status", here, 0
    yield "results", here, 0
    yield "history", ["P0-0", *here], 0
    yield "retract", ["X", "--reason", "r", *here], 0
    yield "withdraw", ["P0-1", "--reason", "r", *here], 0
    yield "look", ["--reason", "r", *here], 0
    yield "decide", ["A", "continue", "--reason", "r", *here], 0
    yield "amend", [bench.protocol(**SECTIONS, decision={"go": 0.9}), "--reason", "r", *here], 0
    bench.csv(rows[16:]).rename(bench.trial.folder / "inbox/rest.csv")
    bench.file("nothing").rename(bench.trial.folder / "inbox/wrong.csv")
    yield "run", ["--once", "--settle", 0, *here], 0
    yield "report", here, 0
    yield "reproduce", here, 0
    yield "user add", ["chair", "--role", "chair", "--name", "The Chair", *here], 0
    yield "user reset", ["chair", *here], 0
    yield "user list", here, 0
    yield "user disable", ["chair", *here], 0
    yield "key", [bench.folder / "trial.key"], 0
    yield "audit list", ["--closed", *here], 0
    yield "audit export", [bench.folder / "trail.csv", *here], 0
    yield "audit verify", ["--anchor", "0" * 12, *here], 4
    yield "backup", [bench.folder / "backup.db", *here], 0
    yield "restore", [bench.folder / "backup.db", "--trial", bench.folder / "restored"], 0
    yield "upgrade", here, 0
    yield "analyse", [protocol, bench.csv(rows)], 0
    design = bench.protocol(looks=SECTIONS["looks"][:1])
    yield "simulate", [design, "--effects", "0,0.4", "--trials", 10], 0
    yield "calibrate", [design, "--alpha", 0.2, "--trials", 50], 0
    yield "demo", [bench.folder / "demo"], 0
    yield "selfcheck", ["--out", bench.folder / "selfcheck.json"], 0


def json_keys(folder):
    lines = set()
    for name, words, code in commands_to_run(Bench(folder)):
        done = in_process(*name.split(), *words, "--json")
        assert done.returncode == code, done.stderr
        lines.update(key_lines(f"{name}: ", json.loads(done.stdout)))
    return lines
