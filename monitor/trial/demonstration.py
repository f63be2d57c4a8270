"""A simulated trial, monitored from first patient to final report through the same code as a real one."""

import csv
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import numpy as np
from dateutil.relativedelta import relativedelta

from monitor.design.population import Population
from monitor.protocol.errors import MonitorError, refusal
from monitor.protocol.files import PathLike, shipped
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Recommendation
from monitor.trial.create import init
from monitor.trial.deciding import decide
from monitor.trial.folder import Trial
from monitor.trial.loading import load
from monitor.trial.looking import results
from monitor.trial.publish import Reports
from monitor.trial.runner import Work

_SEED = 3
_BENEFITS = (0.75, 0.55, 0.05)
# The chance of each event under control and under treatment, and of its being serious.
_EVENTS = {
    "Headache": (0.2, 0.25, 0),
    "Pruritus": (0.1, 0.3, 0.03),
    "Nausea": (0.1, 0.16, 0),
    "Fall": (0.08, 0.06, 0.5),
}
_SLIP_FOUND_MONTH = 10


@dataclass(frozen=True)
class Demo:
    folder: str
    looks: tuple[Reports, ...]


@dataclass(frozen=True)
class _Invented:
    id: str
    subtrial: str
    arm: str
    baseline: float
    outcome: float | None
    enrolled_on: date
    settled_on: date
    events: list[tuple[str, str, date]]


def demo(folder: PathLike, *, narrate: Callable[[str], None] = lambda line: None) -> Demo:
    """Run the demonstration in a new or empty folder, on a simulated clock and always on SQLite."""
    folder = Path(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise refusal(folder, "already exists and is not an empty folder. Name a new one.")
    today = date(2024, 1, 1)
    trial = Trial(
        folder,
        database=f"sqlite:///{folder / 'trial.db'}",
        actor="demo",
        clock=lambda: datetime.combine(today, time(9), UTC),
    )
    source = shipped("templates") / "demo.toml"
    protocol, first_day = init(trial, source), today
    (folder / "protocol.toml").write_bytes(source.read_bytes())
    (folder / "exports").mkdir(mode=0o700)
    invented, stopped, looks = list(_invent(protocol)), dict[str, date](), list[Reports]()

    def note(work: Work) -> list[Reports]:
        if work.failures:
            raise MonitorError(work.failures[0])
        looks.extend(work.looks)
        return work.looks

    month = 0
    while not (looks and looks[-1].final):
        month += 1
        today = first_day + relativedelta(months=month)
        patients = [one for one in invented if one.enrolled_on < min(today, stopped.get(one.subtrial, today))]
        files = _export(folder / "exports", patients, today, slip=month < _SLIP_FOUND_MONTH)
        reason = "A baseline was mistyped; checked against the source" if month == _SLIP_FOUND_MONTH else None
        loaded = load(trial, files, reason=reason)
        narrate(f"{today}  patients loaded: {loaded.new} new, {loaded.updated} updated")
        for reports in note(loaded.work):
            narrate(f"{today}  look {reports.look}, triggered by {loaded.look_due}")
            for result in results(trial, reports.look).subtrials:
                narrate(f"              {result.id}: {result.recommendation}")
                if result.recommendation in (Recommendation.GO, Recommendation.NO_GO):
                    stopped[result.id] = today
                    why = "The simulated committee follows the recommendation"
                    note(decide(trial, result.id, result.recommendation, reason=why, look=reports.look))
    return Demo(str(folder), tuple(looks))


def _invent(protocol: Protocol) -> Iterator[_Invented]:
    rng, start = np.random.default_rng(_SEED), protocol.trial.start or date.min
    cohort = Population(protocol).draw(np.array(_BENEFITS), rng)
    sample = cohort.sample
    for number, i in enumerate(cohort.enrolled.argsort(), 1):
        enrolled_on, settled_on = (start + timedelta(int(days[i])) for days in (cohort.enrolled, cohort.settled))
        events = [
            (term, "Y" if rng.random() < serious else "N", enrolled_on + (settled_on - enrolled_on) * rng.random())
            for term, (*chances, serious) in _EVENTS.items()
            if rng.random() < chances[int(sample.treated[i])]
        ]
        yield _Invented(
            id=f"P{number:03}",
            subtrial=protocol.ids[sample.subtrial[i]],
            arm=(protocol.arms.treatment if sample.treated[i] else protocol.arms.control)[0],
            baseline=round(float(sample.covariates[i, 0]), 2),
            outcome=None if cohort.lost[i] else round(float(sample.outcome[i]), 2),
            enrolled_on=enrolled_on,
            settled_on=settled_on,
            events=events,
        )


def _export(folder: Path, patients: list[_Invented], today: date, *, slip: bool) -> list[Path]:
    """Cumulative files, as a data manager would export them. With `slip`, one typing error is still in."""
    rows: list[list[object]] = [
        ["patient", "subtrial", "arm", "enrolled_on", "baseline", "outcome", "outcome_on", "withdrawn_on"]
    ]
    events: list[list[object]] = [["patient", "event_number", "event", "serious", "onset_on"]]
    for one in patients:
        ending = ["", "", one.settled_on] if one.outcome is None else [one.outcome, one.settled_on, ""]
        baseline = round(one.baseline + 0.3, 2) if slip and one.id == "P020" else one.baseline
        rows.append(
            [
                one.id,
                one.subtrial,
                one.arm,
                one.enrolled_on,
                baseline,
                *(ending if one.settled_on < today else [""] * 3),
            ]
        )
        events += [[one.id, number, *event] for number, event in enumerate(one.events, 1) if event[2] < today]
    tables = {folder / f"{today:%Y-%m}-patients.csv": rows, folder / f"{today:%Y-%m}-adverse-events.csv": events}
    for path, table in tables.items():
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(table)
    return list(tables)
