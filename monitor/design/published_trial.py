"""The single-arm demo's patients: a real trial's published counts, in an invented order and on invented dates."""

import csv
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import DAYS_PER_MONTH

_SEED = 1
# Vemurafenib in BRAF V600 cancers (Hyman et al., NEJM 2015). The demo's protocol has each subtrial's size.
_RESPONDERS = {
    "lung": 8,
    "colorectal": 0,
    "colorectal with cetuximab": 1,
    "bile duct": 1,
    "histiocytosis": 6,
    "anaplastic thyroid": 2,
}


@dataclass(frozen=True)
class ReplayedPatient:
    subtrial: str
    outcome: str
    enrolled_on: date
    outcome_on: date


def replay_patients(protocol: Protocol) -> list[ReplayedPatient]:
    """In order of enrolment. Each subtrial fills steadily at its planned rate."""
    rng = np.random.default_rng(_SEED)
    start = protocol.trial.start or date.min
    delay = timedelta(protocol.simulation.outcome_delay_days)
    patients = []
    for subtrial in protocol.subtrials:
        assert subtrial.per_month is not None
        gap = DAYS_PER_MONTH / subtrial.per_month
        responded = rng.permutation(subtrial.size) < _RESPONDERS[subtrial.id]
        for place in range(subtrial.size):
            enrolled_on = start + timedelta(int((place + rng.random()) * gap))
            codes = protocol.endpoint.event if responded[place] else protocol.endpoint.no_event
            patients.append(ReplayedPatient(subtrial.id, codes[0], enrolled_on, enrolled_on + delay))
    return sorted(patients, key=lambda patient: patient.enrolled_on)


def write_export(folder: Path, patients: list[ReplayedPatient], today: date) -> Path:
    """A cumulative file of what was known before `today`."""
    path = folder / f"{today:%Y-%m}-patients.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["patient", "subtrial", "enrolled_on", "outcome", "outcome_on"])
        for number, one in enumerate(patients, 1):
            if one.enrolled_on < today:
                ending = (one.outcome, one.outcome_on) if one.outcome_on < today else ("", "")
                writer.writerow([f"P{number:03}", one.subtrial, one.enrolled_on, *ending])
    return path
