"""Simulation and calibration results as tables, for the terminal and the design report alike."""

from monitor.common.labels import counted
from monitor.common.numbers import NOTHING, decimals_for, number
from monitor.common.tables import Table
from monitor.reports import wording
from monitor.result_types.characteristics import Calibration, Characteristics


def _measured(value: float | None, error: float | None) -> str:
    if value is None or error is None:
        return NOTHING
    decimals = max(0, decimals_for(error) - 1) if error > 1e-9 else 0
    return f"{number(value, decimals)} ± {number(error, decimals)}"


def scenario_name(run: Characteristics) -> str:
    return "True benefits " + ", ".join(f"{subtrial.effect:g}" for subtrial in run.subtrials)


def run_tables(run: Characteristics) -> list[Table]:
    method = wording.METHOD_NAMES[run.method]
    note = (
        f"Any wrong Go: {wording.rate(run.any_wrong_go, run.any_wrong_go_error, run.trials)}. "
        f"From {counted(run.trials, 'trial')}, with {counted(run.failed_fits, 'failed fit')}; ± is one Monte Carlo "
        "standard error, and < or > a 95% bound."
    )
    decisions = [
        [
            one.id,
            f"{one.effect:g}",
            wording.rate(one.go, one.go_error, run.trials),
            wording.rate(one.no_go, one.no_go_error, run.trials),
            _measured(one.mean_size, one.mean_size_error),
        ]
        for one in run.subtrials
    ]
    estimates = [
        [
            one.id,
            _measured(one.bias, one.bias_error),
            _measured(one.mse, one.mse_error),
            _measured(one.interval_width, one.interval_width_error),
            NOTHING if one.coverage is None else wording.rate(one.coverage, one.coverage_error or 0, run.trials),
        ]
        for one in run.subtrials
    ]
    by_look = [
        [
            f"{one.id}, {look.look}",
            wording.rate(look.go, look.go_error, run.trials),
            wording.rate(look.no_go, look.no_go_error, run.trials),
        ]
        for one in run.subtrials
        for look in one.looks
    ]
    tables = [
        Table(f"{method}: recommendations", ["Subtrial", "Benefit", "Go", "No-go", "Mean size"], decisions, note),
        Table(f"{method}: estimates", ["Subtrial", "Bias", "MSE", "Interval width", "Coverage"], estimates),
        Table(f"{method}: by look", ["Subtrial and look", "Go", "No-go"], by_look),
    ]
    return tables if len(by_look) > len(decisions) else tables[:2]


def calibration_tables(found: Calibration) -> list[Table]:
    thresholds = [
        [look, f"{go:.6f}", f"{z:.3f}", f"{alone:.6f}"]
        for look, go, z, alone in zip(found.looks, found.go, found.z, found.go_without_borrowing, strict=True)
    ]
    scenarios = [
        [
            ", ".join(f"{benefit:g}" for benefit in one.effects),
            wording.rate(one.wrong_go, one.wrong_go_error, found.trials),
        ]
        for one in found.scenarios
    ]
    power = [
        [
            one.id,
            wording.rate(one.power, one.power_error, found.trials),
            wording.rate(one.without_borrowing, one.without_borrowing_error, found.trials),
        ]
        for one in found.power
    ]
    note = (
        f"The aim was {wording.threshold(found.alpha)} per {found.error}, ignoring No-go rules. Other scenarios are "
        f"not covered. {counted(found.trials, 'trial')} each; {counted(found.failed_fits, 'failed fit')}."
    )
    return [
        Table(f"Go thresholds ({found.shape})", ["Look", "Go above", "z", "Without borrowing"], thresholds),
        Table("Scenarios covered, on fresh seeds", ["True benefits", "Wrong Go"], scenarios, note),
        Table(
            f"Power at a benefit of {found.target:g} everywhere",
            ["Subtrial", "This design", "Without borrowing"],
            power,
        ),
    ]
