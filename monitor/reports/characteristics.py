"""Simulation results as tables, for the terminal and the design report alike."""

from collections.abc import Sequence

from monitor.common.labels import counted
from monitor.common.numbers import NOTHING, decimals_for, number
from monitor.common.proportions import rate_error
from monitor.common.tables import Table
from monitor.endpoints.kinds import wording_of
from monitor.protocol.comparisons import comparisons_of
from monitor.protocol.plan import Protocol
from monitor.protocol.views import of_endpoint
from monitor.protocol.vocabulary import Method
from monitor.reports import wording
from monitor.result_types.characteristics import Characteristics, CountRule, SimulationResults


def _measured(value: float | None, error: float | None) -> str:
    if value is None or error is None:
        return NOTHING
    decimals = max(0, decimals_for(error) - 1) if error > 1e-9 else 0
    return f"{number(value, decimals)} ± {number(error, decimals)}"


def _each_true_value(protocol: Protocol, benefits: Sequence[float]) -> list[str]:
    endpoint = wording_of(protocol)
    pairs = zip(comparisons_of(protocol), benefits, strict=False)
    return [endpoint.benefit(comparison.subtrial, benefit) for comparison, benefit in pairs]


def true_values(protocol: Protocol, benefits: Sequence[float]) -> str:
    """A scenario, subtrial by subtrial. A subtrial's doses stand together."""
    each = _each_true_value(protocol, benefits)
    doses = len(protocol.doses)
    return ", ".join(" / ".join(each[first : first + doses]) for first in range(0, len(each), doses))


def true_everywhere(protocol: Protocol, benefits: float | Sequence[float]) -> str:
    """A scenario in which the subtrials are mostly alike, or one benefit in all, with its units."""
    benefits = benefits if isinstance(benefits, Sequence) else [benefits] * len(comparisons_of(protocol))
    distinct = set(_each_true_value(protocol, benefits))
    return (distinct.pop() if len(distinct) == 1 else true_values(protocol, benefits)) + wording_of(
        protocol
    ).benefit_units()


def scenario_name(protocol: Protocol, run: Characteristics) -> str:
    name = f"True {wording_of(protocol).benefits}s {true_values(protocol, [one.effect for one in run.subtrials])}"
    for secondary in protocol.required:
        if benefits := run.secondary_effects.get(secondary.id):
            name += f"; for {secondary.id}, {true_everywhere(of_endpoint(protocol, secondary), benefits)}"
    return name


def method_name(protocol: Protocol, method: Method) -> str:
    """Every method is run at the protocol's thresholds, which can have been calibrated for one alone."""
    name = wording.METHOD_NAMES[method]
    return name if method is protocol.model.method else f"{name} (not calibrated)"


def unfair_comparison(protocol: Protocol, results: SimulationResults) -> str:
    if all(run.method is protocol.model.method for run in results.runs):
        return ""
    return (
        "Every method in the scenarios is run at this protocol's thresholds, and not at thresholds calibrated for it. "
        "So they hold different error rates, and a higher chance of a Go is no sign of a better method."
    )


def run_tables(protocol: Protocol, run: Characteristics) -> list[Table]:
    tables = [_recommendations(protocol, run), _estimates(protocol, run)]
    return [*tables, _by_look(protocol, run)] if protocol.looks else tables


def _recommendations(protocol: Protocol, run: Characteristics) -> Table:
    endpoint = wording_of(protocol)
    rows = [
        [
            one.name,
            endpoint.benefit(one.id, one.effect),
            wording.rate(one.go, one.go_error, run.trials),
            wording.rate(one.no_go, one.no_go_error, run.trials),
            _measured(one.mean_size, one.mean_size_error),
        ]
        for one in run.subtrials
    ]
    note = (
        f"Any wrong Go: {wording.rate(run.any_wrong_go, run.any_wrong_go_error, run.trials)}. "
        f"From {counted(run.trials, 'trial')}, with {counted(run.failed_fits, 'failed fit')}; ± is one Monte Carlo "
        "standard error, and < or > a 95% bound."
    )
    if protocol.arms.doses:
        by_subtrial = (
            f"{name} {wording.rate(rate, rate_error(rate, run.trials), run.trials)}"
            for name, rate in run.wrong_go.items()
        )
        note += f" A wrong Go for any dose: {'; '.join(by_subtrial)}. Sizes are the whole subtrial's."
    if run.mean_months is not None:
        note += f" The last look comes after {run.mean_months:,.1f} months on average."
    head = ["Subtrial", endpoint.benefits.capitalize(), "Go", "No-go", "Mean size"]
    return Table(f"{method_name(protocol, run.method)}: recommendations", head, rows, note)


def _estimates(protocol: Protocol, run: Characteristics) -> Table:
    rows = [
        [
            one.name,
            _measured(one.bias, one.bias_error),
            _measured(one.mse, one.mse_error),
            _measured(one.interval_width, one.interval_width_error),
            NOTHING if one.coverage is None else wording.rate(one.coverage, one.coverage_error or 0, run.trials),
        ]
        for one in run.subtrials
    ]
    head = ["Subtrial", "Bias", "MSE", "Interval width", "Coverage"]
    scale = wording_of(protocol).effects.effect
    note = f"On the scale of the {scale}." if scale.startswith("log ") else ""
    return Table(f"{method_name(protocol, run.method)}: estimates", head, rows, note)


def _has_look(protocol: Protocol, subtrial: str, index: int) -> bool:
    look = protocol.looks[index] if index < len(protocol.looks) else None
    return not (look and look.per_subtrial) or look.count_for(subtrial) is not None


def _by_look(protocol: Protocol, run: Characteristics) -> Table:
    rows = [
        [
            f"{one.name}, {look.look}",
            wording.rate(look.go, look.go_error, run.trials),
            wording.rate(look.no_go, look.no_go_error, run.trials),
        ]
        for one in run.subtrials
        for index, look in enumerate(one.looks)
        if _has_look(protocol, one.id, index)
    ]
    return Table(f"{method_name(protocol, run.method)}: by look", ["Subtrial and look", "Go", "No-go"], rows)


def _counts(limit: int, side: str, patients: int) -> str:
    at_the_end = limit == (0 if side == "fewer" else patients)
    return f"{limit} of {patients}" if at_the_end else f"{limit} or {side} of {patients}"


def count_rule_table(protocol: Protocol, rules: Sequence[CountRule]) -> Table:
    good = protocol.endpoint.better == "higher"
    worse, better = ("fewer", "more") if good else ("more", "fewer")
    rows = [
        [
            f"{rule.id}, {rule.look}{'' if rule.exact else ' *'}",
            "never" if rule.no_go is None else f"stop with {_counts(rule.no_go, worse, rule.patients)}",
            "never" if rule.go is None else f"Go with {_counts(rule.go, better, rule.patients)}",
        ]
        for rule in rules
    ]
    note = f"Counts are of {'responders' if good else 'patients with the event'}, among patients with an outcome."
    if not all(rule.exact for rule in rules):
        note += " * The look may find another number of patients in the subtrial, and the limits then move."
    if protocol.required:
        note += " A Go needs the required endpoints too."
    if any(look.on for look in protocol.looks):
        note += " A look that comes by its date alone has no set number of patients, and is not listed."
    return Table("The rule as counts, without borrowing", ["Subtrial and look", "No-go", "Go"], rows, note, "text")
