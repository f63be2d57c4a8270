"""A calibration as the protocol keeps it."""

from collections.abc import Iterable
from typing import Any

from monitor.result_types.characteristics import Calibration


def _rounded(values: Iterable[float]) -> list[float]:
    return [round(value, 6) for value in values]


def evidence_of(found: Calibration, fingerprint: str) -> dict[str, Any]:
    """The keys of `[calibration]`, less those that are empty."""
    by_working = found.power_by_working
    evidence = {
        "design": fingerprint,
        "alpha": found.alpha,
        "shape": str(found.shape),
        "error": str(found.error),
        "control": str(found.control),
        "null": found.null,
        "max_benefit": found.max_benefit,
        "still_rising": found.still_rising,
        "covered": list(found.covered),
        "target": found.target,
        "targets": list(found.targets),
        "secondary_targets": list(found.secondary_targets.values()),
        "trials": found.trials,
        "side_trials": found.side_trials,
        "seed": found.seed,
        "scenarios": [list(one.effects) for one in found.scenarios],
        "assumed": [one.assumed for one in found.scenarios if one.assumed],
        "wrong_go": _rounded(one.wrong_go for one in found.scenarios),
        "go_at_margin": round(found.go_at_margin, 6),
        "stress": [float(f"{one.assumed:.6g}") for one in found.stress],
        "stress_wrong_go": _rounded(one.wrong_go for one in found.stress),
        "coverage": None if found.coverage is None else round(found.coverage, 6),
        "power": _rounded(one.power for one in found.power),
        "power_without_borrowing": _rounded(one.without_borrowing for one in found.power),
        "working": [case.working for case in by_working],
        "power_by_working": [_rounded(one.power for one in case.power) for case in by_working],
        "power_by_working_without_borrowing": [
            _rounded(one.without_borrowing for one in case.power) for case in by_working
        ],
    }
    return {key: value for key, value in evidence.items() if value not in (None, [])}
