"""The demo's invented patients, and the exports that a data manager would make of them."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from monitor.design.population import Population
from monitor.protocol.plan import Protocol

_SEED = 3
_BENEFITS = (0.75, 0.55, 0.05)
# The chance of each event under control and under treatment, and of its being serious.
_EVENTS = {
    "Headache": (0.2, 0.25, 0),
    "Pruritus": (0.1, 0.3, 0.03),
    "Nausea": (0.1, 0.16, 0),
    "Fall": (0.08, 0.06, 0.5),
}


@dataclass(frozen=True)
class InventedPatient:
    id: str
    subtrial: str
    arm: str
    baseline: float
    outcome: float | None
    enrolled_on: date
    settled_on: date
    events: list[tuple[str, str, date]]


def invent_patients(protocol: Protocol) -> Iterator[InventedPatient]:
    rng = np.random.default_rng(_SEED)
    start = protocol.trial.start or date.min
    cohort = Population(protocol).draw(np.array(_BENEFITS), rng)
    sample = cohort.sample
    for number, i in enumerate(cohort.enrolled.argsort(), 1):
        enrolled_on, settled_on = (start + timedelta(int(days[i])) for days in (cohort.enrolled, cohort.settled))
        events = []
        for term, (*chances, serious) in _EVENTS.items():
            if rng.random() < chances[int(sample.treated[i])]:
                is_serious = "Y" if rng.random() < serious else "N"
                onset_on = enrolled_on + (settled_on - enrolled_on) * rng.random()
                events.append((term, is_serious, onset_on))
        yield InventedPatient(
            id=f"P{number:03}",
            subtrial=protocol.ids[sample.comparison[i]],
            arm=(protocol.arms.treatment if sample.treated[i] else protocol.arms.control)[0],
            baseline=round(float(sample.covariates[i, 0]), 2),
            outcome=None if cohort.lost[i] else round(float(sample.outcome[i]), 2),
            enrolled_on=enrolled_on,
            settled_on=settled_on,
            events=events,
        )


def write_exports(folder: Path, patients: list[InventedPatient], today: date, *, slip: bool) -> list[Path]:
    """Cumulative files, as a data manager would export them. With `slip`, one typing error is still in."""
    rows: list[list[object]] = [
        ["patient", "subtrial", "arm", "enrolled_on", "baseline", "outcome", "outcome_on", "withdrawn_on"]
    ]
    events: list[list[object]] = [["patient", "event_number", "event", "serious", "onset_on"]]
    for one in patients:
        ending: list[object]  # outcome, outcome_on, withdrawn_on
        if one.settled_on >= today:
            ending = ["", "", ""]
        elif one.outcome is None:
            ending = ["", "", one.settled_on]
        else:
            ending = [one.outcome, one.settled_on, ""]
        baseline = round(one.baseline + 0.3, 2) if slip and one.id == "P020" else one.baseline
        rows.append([one.id, one.subtrial, one.arm, one.enrolled_on, baseline, *ending])
        events += [[one.id, number, *event] for number, event in enumerate(one.events, 1) if event[2] < today]
    tables = {folder / f"{today:%Y-%m}-patients.csv": rows, folder / f"{today:%Y-%m}-adverse-events.csv": events}
    for path, table in tables.items():
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(table)
    return list(tables)
