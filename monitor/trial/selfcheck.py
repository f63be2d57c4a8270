"""An installation check, with a dated record for the unit's files."""

import json
import platform
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from sqlite3 import IntegrityError, connect
from tempfile import TemporaryDirectory
from typing import Any

import tomlkit

from monitor.access.handle import Trial, signing_with
from monitor.common.errors import describe_failure
from monitor.common.files import PathLike, require_writable, write_whole
from monitor.endpoints.kinds import kind_of
from monitor.protocol.parse import read_protocol
from monitor.result_types.analysis import Analysis
from monitor.result_types.as_json import as_json
from monitor.service.look_analysis import software_versions
from monitor.trial.analyse import analyse
from monitor.trial.audit import audit_verify
from monitor.trial.demo import demo
from monitor.trial.reproduce import reproduce

# Four simulated trials and two trials' published counts (docs/validation.md credits them), with
# the results of an independent implementation.
CASES = Path(__file__).with_name("cases")
# Probabilities, distances and weights absolutely; the rest in posterior SDs.
_EXACT = {
    "probability": 0.002,
    "distances": 0.002,
    "weights": 0.005,
    "mean": 0.01,
    "sd": 0.01,
    "lower": 0.02,
    "upper": 0.02,
}
_SAMPLED = {
    "probability": 0.005,
    "distances": 0.005,
    "weights": 0.01,
    "rate": 0.003,
    "mean": 0.03,
    "sd": 0.03,
    "lower": 0.06,
    "upper": 0.06,
}


@dataclass(frozen=True)
class Check:
    name: str
    ok: bool
    problems: tuple[str, ...]


@dataclass(frozen=True)
class SelfCheck:
    ok: bool
    at: datetime
    platform: str
    software: dict[str, str]
    checks: tuple[Check, ...]
    record: str


def selfcheck(out: PathLike | None = None) -> SelfCheck:
    """Recompute the shipped cases, run a scratch trial, and write the record, by default into the current folder."""
    at = datetime.now(UTC).replace(microsecond=0)
    path = Path(out or f"selfcheck-{at:%Y-%m-%dT%H%M%SZ}.json")
    require_writable(path)
    checks = [_check(f"{case.name} matches its reference", partial(_case, case)) for case in sorted(CASES.iterdir())]
    checks.append(_check("a dose and a secondary endpoint match their reference", _doses_and_endpoints))
    with TemporaryDirectory() as scratch:
        trial = signing_with(Trial(scratch, database=f"sqlite:///{scratch}/trial.db"), None)
        checks.append(_check("a scratch trial runs, verifies and reproduces", partial(_scratch_trial, trial)))
        checks.append(_check("changes are refused, and found if forced", partial(_tampering, trial)))
    found = SelfCheck(all(c.ok for c in checks), at, platform.platform(), software_versions(), tuple(checks), str(path))
    write_whole(path, json.dumps(as_json(found), indent=2) + "\n")
    return found


def reference_misses(analysis: Analysis, expected: list[Mapping[str, Any]], *, sampled: bool) -> Iterator[str]:
    """Where an analysis is further from reference results than the stated accuracy."""
    tolerances = _SAMPLED if sampled else _EXACT
    for ours, reference in zip(as_json(analysis.subtrials), expected, strict=True):
        for name, value in reference.items():
            if name not in tolerances:
                close = ours[name] == value
            elif isinstance(value, dict):
                close = all(abs(ours[name][other] - value[other]) <= tolerances[name] for other in value)
            else:
                close = abs(ours[name] - value) <= tolerances[name] * (1 if name == "probability" else reference["sd"])
            if not close:
                yield f"{analysis.method}, {reference['id']}: {name} is {ours[name]}, not {value}"


def _check(name: str, problems: Callable[[], Iterator[str]]) -> Check:
    try:
        found = tuple(problems())
    except Exception as error:  # A broken installation is what this is here to report.
        found = (describe_failure(error),)
    return Check(name, not found, found)


def _case(folder: Path) -> Iterator[str]:
    protocol = folder / "protocol.toml"
    expected = json.loads((folder / "expected.json").read_text())
    sampled = kind_of(read_protocol(protocol)).statistics().is_sampled()
    for method, subtrials in expected["methods"].items():
        yield from reference_misses(
            analyse(protocol, folder / expected["data"], method=method), subtrials, sampled=sampled
        )


def _doses_and_endpoints() -> Iterator[str]:
    """The binary case again, as one dose of two, and as a secondary endpoint. Neither may change its numbers."""
    case = CASES / "randomised-binary"
    expected = json.loads((case / "expected.json").read_text())["methods"]["discrepancy"]
    document: Any = tomlkit.parse((case / "protocol.toml").read_text())
    document["arms"]["doses"] = {"low": ["other"], "high": document["arms"].pop("treatment")}
    document["secondary"] = [{"id": "again", "outcome": "outcome", **document["endpoint"]}]
    patients = (case / "patients.csv").read_text()
    patients += "".join(f"X{number},A,other,0.{number},yes\n" for number in range(5))
    with TemporaryDirectory() as scratch:
        protocol = Path(scratch) / "protocol.toml"
        protocol.write_text(tomlkit.dumps(document))
        protocol.with_suffix(".csv").write_text(patients)
        high = analyse(protocol, protocol.with_suffix(".csv")).of_dose("high")
    for analysis in (high, high.of_endpoint(high.secondary[0])):
        yield from reference_misses(analysis, expected, sampled=True)


def _scratch_trial(trial: Trial) -> Iterator[str]:
    for reports in demo(trial.folder).looks:
        yield from reproduce(trial, reports.look).differences
    yield from map(str, audit_verify(trial).problems)


def _tampering(trial: Trial) -> Iterator[str]:
    change = "UPDATE records SET patient = 'someone else' WHERE id = 1"
    with closing(connect(trial.folder / "trial.db", isolation_level=None)) as connection:
        try:
            connection.execute(change)
            yield "The database allowed an update."
        except IntegrityError:
            connection.executescript(f"DROP TRIGGER records_no_update; {change}")
    if audit_verify(trial).ok:
        yield "An altered record was not noticed."
