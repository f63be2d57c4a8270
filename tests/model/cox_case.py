"""The shipped time-to-event case, and its results by brute force. It shares no code with the product.

`python -m tests.model.cox_case` writes its patients and expected results again.
"""

import csv
import json
from pathlib import Path

import numpy as np

from tests.model.plain_cox import on_a_grid

FOLDER = Path(__file__).parents[2] / "monitor/trial/cases/time-to-event"
# Each subtrial's size and log hazard ratio. No treated patient of C has an event.
SUBTRIALS = {"A": (40, -0.7), "B": (30, 0.0), "C": (16, -30.0)}
PRIOR_SD = 2.5
UNIT = 5
STEP = 0.02
EFFECTS = np.arange(-14, 14, STEP) + STEP / 2  # The middles of cells, so that the margin of 0 is an edge.
SLOPES = np.linspace(-5, 7, 151)
DRAWS = 8_000_000


def invented_patients():
    """Times are whole months up to 6, so nearly every event is tied."""
    rng = np.random.default_rng(0)
    for name, (size, effect) in SUBTRIALS.items():
        for n in range(size):
            z = round(rng.standard_normal(), 2)
            event_month = np.ceil(rng.exponential(3 * np.exp(-effect * (n % 2) - 0.5 * z)))
            last_month = rng.integers(2, 7)
            yield {
                "patient": f"{name}{n + 1:02}",
                "subtrial": name,
                "arm": "active" if n % 2 else "placebo",
                "z": z,
                "outcome": "yes" if event_month <= last_month else "no",
                "follow_up": int(min(event_month, last_month)),
            }


def expected_results(rows):
    column = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    z = (column["z"] - column["z"].mean()) / column["z"].std(ddof=1)
    predictors = np.column_stack([z, column["arm"] == "active"])
    alone = {}
    for name in SUBTRIALS:
        own = column["subtrial"] == name
        data = (predictors[own], column["follow_up"][own], column["outcome"][own] == "yes")
        alone[name] = on_a_grid(*data, PRIOR_SD, [SLOPES, EFFECTS])[1]
    return by_method(alone)


def by_method(alone):
    """From each subtrial's own posterior, as the chance of each of EFFECTS."""
    return {
        "discrepancy": [_borrowed(name, alone) for name in alone],
        "none": [_summary(name, chances) for name, chances in alone.items()],
    }


def _borrowed(target, alone):
    """Equation (10), with the prior of equation (8) as a histogram of draws."""
    rng = np.random.default_rng(0)
    distances = {name: np.sqrt(1 - np.sqrt(alone[name] * alone[target]).sum()) for name in alone if name != target}
    closeness = {name: np.exp(-distance / 0.15) for name, distance in distances.items()}
    weights = {name: value / sum(closeness.values()) for name, value in closeness.items()}
    total = np.zeros(DRAWS)
    for name, distance in distances.items():
        nu = np.where(rng.random(DRAWS) < distance, rng.uniform(0.01, 1, DRAWS), 100)
        total += weights[name] * rng.normal(rng.choice(EFFECTS, DRAWS, p=alone[name]), UNIT / nu)
    prior, _ = np.histogram(total, len(EFFECTS), (-14, 14))
    return _summary(target, prior * alone[target]) | {"distances": _rounded(distances), "weights": _rounded(weights)}


def _summary(name, masses):
    chances = masses / masses.sum()
    mean = chances @ EFFECTS
    sd = np.sqrt(chances @ (EFFECTS - mean) ** 2)
    lower, upper = np.interp([0.025, 0.975], chances.cumsum(), EFFECTS + STEP / 2)
    numbers = {"mean": mean, "sd": sd, "lower": lower, "upper": upper, "probability": chances[EFFECTS < 0].sum()}
    return {"id": name} | _rounded(numbers)


def _rounded(numbers):
    return {name: round(float(value), 4) for name, value in numbers.items()}


def write_case(folder, rows, methods):
    with (folder / "patients.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    (folder / "expected.json").write_text(json.dumps({"data": "patients.csv", "methods": methods}, indent=1) + "\n")


if __name__ == "__main__":
    patients = list(invented_patients())
    write_case(FOLDER, patients, expected_results(patients))
