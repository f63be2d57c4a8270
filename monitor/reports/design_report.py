"""The design report: a simulation's operating characteristics, with charts."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from monitor.common.tables import Table
from monitor.endpoints.kinds import wording_of
from monitor.protocol.comparisons import comparisons_of
from monitor.protocol.plan import Protocol
from monitor.reports import calibration, wording
from monitor.reports.blocks import Block, Figures, Page, Paragraph, Section, render
from monitor.reports.characteristics import (
    count_rule_table,
    method_name,
    run_tables,
    scenario_name,
    true_everywhere,
    unfair_comparison,
)
from monitor.reports.charts.intervals import Interval, interval_chart
from monitor.result_types.characteristics import Characteristics, SimulationResults, SubtrialCharacteristics

_Measure = Callable[[SubtrialCharacteristics], tuple[float | None, float | None]]
_MEASURES: dict[str, _Measure] = {
    "Chance of a Go (%)": lambda one: (100 * one.go, 100 * one.go_error),
    "Mean squared error": lambda one: (one.mse, one.mse_error),
}


def design_report(protocol: Protocol, results: SimulationResults) -> str:
    design = [_assumptions(protocol, results)]
    if results.count_rules:
        design.append(count_rule_table(protocol, results.count_rules))
    sections = [Section("Summary", list(_summary(protocol, results))), Section("Design", design)]
    for name, group in groupby(results.runs, key=lambda run: scenario_name(protocol, run)):
        runs = list(group)
        blocks: list[Block] = [
            _chart(protocol, runs, results.runs, axis, measure) for axis, measure in _MEASURES.items()
        ]
        sections.append(Section(name, blocks + [table for run in runs for table in run_tables(protocol, run)]))
    return render(
        Page(
            trial=protocol.trial.title,
            heading="Operating characteristics",
            marking="Design report: open, simulated patients only",
            dateline=f"Design {protocol.fingerprint}",
            lead="Simulated committees follow every recommendation. Estimates are from the look that ends a subtrial.",
            sections=sections,
        )
    )


def _summary(protocol: Protocol, results: SimulationResults) -> Iterator[Block]:
    evidence = protocol.calibration if protocol.calibration_state == "calibrated" else None
    if evidence is None:
        why = "were calibrated for another design or other assumptions" if protocol.calibration else "are uncalibrated"
        yield Paragraph(
            f"These thresholds {why}, so the worst risk of a wrong Go is not known. Borrowing tends to help when "
            "subtrials work alike, and to cost when few of them work. Calibrate the design to see by how much."
        )
    else:
        if worth := calibration.worth_of_borrowing(protocol, evidence):
            yield Paragraph(worth)
        yield Paragraph(" ".join([calibration.promise(protocol, evidence), *calibration.cautions(protocol, evidence)]))
    if warning := unfair_comparison(protocol, results):
        yield Paragraph(warning)
    if evidence:
        yield calibration.power_table(protocol, evidence)
        yield from calibration.error_tables(protocol, evidence)


def _chart(
    protocol: Protocol,
    runs: Sequence[Characteristics],
    every_run: Sequence[Characteristics],
    axis: str,
    measure: _Measure,
) -> Figures:
    """One scenario's `runs`, on an axis that is the same for every scenario."""

    def interval(subtrial: SubtrialCharacteristics) -> Interval | None:
        value, error = measure(subtrial)
        return None if value is None or error is None else (value, value - 2 * error, value + 2 * error)

    endpoint = wording_of(protocol)
    labels = [f"{one.name} ({endpoint.benefits} {endpoint.benefit(one.id, one.effect)})" for one in runs[0].subtrials]
    series = {method_name(protocol, run.method): list(map(interval, run.subtrials)) for run in runs}
    description = f"{axis}, by subtrial. {scenario_name(protocol, runs[0])}. The tables below have its numbers."
    everywhere = [interval(one) for run in every_run for one in run.subtrials]
    plot = interval_chart(labels, series, axis, description, compared_with=everywhere)
    return Figures(axis, [("", plot)], "Lines span two Monte Carlo standard errors each way.", "wide")


def _assumptions(protocol: Protocol, results: SimulationResults) -> Table:
    assumed = protocol.simulation
    rates = [f"{subtrial.per_month:g}" for subtrial in protocol.subtrials if subtrial.per_month]
    facts = {"Sizes": ", ".join(f"{subtrial.id}: {subtrial.size:,}" for subtrial in protocol.subtrials)}
    if protocol.subtrials[0].events:
        facts["Events"] = ", ".join(f"{subtrial.id}: {subtrial.events:,}" for subtrial in protocol.subtrials)
    for number, look in enumerate(protocol.looks, 1):
        facts[f"Look {number}"] = ", ".join(f"{key} = {_setting(value)}" for key, value in look if value is not None)
    margins = dict.fromkeys(f"{comparison.margin:g}" for comparison in comparisons_of(protocol))
    whose = ", for each subtrial as it completes" if protocol.decision.final == "each" else ""
    conduct = f"outcome after {assumed.outcome_delay_days:g} days, dropout {assumed.dropout:g}"
    if protocol.endpoint.follows_up:
        longest = protocol.endpoint.max_follow_up
        until = f"for at most {longest:g} {protocol.endpoint.time_unit}" if longest else "until the final look"
        conduct = f"followed {until}, dropout {assumed.dropout:g}"
    if protocol.randomised:
        conduct = (
            f"allocation {assumed.allocation:g} to 1, {conduct}, covariate strength {assumed.covariate_strength:g}"
        )
    if protocol.arms.doses:
        facts["Doses"] = f"{', '.join(protocol.arms.doses)}, against shared controls. Sizes cover every arm"
    if protocol.required:
        required = ", ".join(f"{one.id} (above {one.go:g})" for one in protocol.required)
        facts["Required for a Go"] = f"{required}, with a correlation of {assumed.correlation:g} between endpoints"
    final_rule = f"go = {protocol.decision.go}"
    if protocol.decision.spending:
        final_rule = f"what is left of {protocol.decision.nominal_alpha:g} under {protocol.decision.spending} spending"
    null = true_everywhere(protocol, results.null)
    unpaced = "all at the start" if protocol.endpoint.follows_up else "in proportion to size"
    facts |= {
        "Final look": f"{final_rule}, at a margin of {' or '.join(margins)}{whose}",
        "Thresholds": protocol.calibration_state,
        "Outcome": wording_of(protocol).assumption(),
        "Accrual": f"{', '.join(rates)} patients a month" if rates else unpaced,
        "Conduct": conduct,
        "A wrong Go": f"a Go where the true {wording_of(protocol).benefits} is {null} or worse",
        "Seed": str(results.seed),
    }
    return Table("What was simulated", (), list(facts.items()), style="text")


def _setting(value: object) -> str:
    if isinstance(value, dict):
        return wording.listed(f"{count:,} in {name}" for name, count in value.items())
    return "false" if value is False else str(value)
