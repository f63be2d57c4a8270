"""The design report: a simulation's operating characteristics, with charts."""

from collections.abc import Callable, Sequence
from itertools import groupby

from monitor.common.tables import Table
from monitor.endpoints.kinds import wording_of
from monitor.protocol.plan import Protocol
from monitor.reports import wording
from monitor.reports.blocks import Block, Figures, Page, Section, render
from monitor.reports.characteristics import run_tables, scenario_name
from monitor.reports.charts.intervals import Interval, interval_chart
from monitor.result_types.characteristics import Characteristics, SimulationResults, SubtrialCharacteristics

_Measure = Callable[[SubtrialCharacteristics], tuple[float | None, float | None]]


def design_report(protocol: Protocol, results: SimulationResults) -> str:
    sections = [Section("Design", [_assumptions(protocol, results)])]
    for name, group in groupby(results.runs, key=scenario_name):
        runs = list(group)
        blocks: list[Block] = [
            _chart(runs, name, "Chance of a Go (%)", lambda one: (100 * one.go, 100 * one.go_error)),
            _chart(runs, name, "Mean squared error", lambda one: (one.mse, one.mse_error)),
        ]
        sections.append(Section(name, blocks + [table for run in runs for table in run_tables(run)]))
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


def _chart(runs: Sequence[Characteristics], scenario: str, axis: str, measure: _Measure) -> Figures:
    def interval(subtrial: SubtrialCharacteristics) -> Interval | None:
        value, error = measure(subtrial)
        return None if value is None or error is None else (value, value - 2 * error, value + 2 * error)

    labels = [f"{one.id} (benefit {one.effect:g})" for one in runs[0].subtrials]
    series = {wording.METHOD_NAMES[run.method]: list(map(interval, run.subtrials)) for run in runs}
    plot = interval_chart(labels, series, axis, f"{axis}, by subtrial. {scenario}. The tables below have its numbers.")
    return Figures(axis, [("", plot)], "Lines span two Monte Carlo standard errors each way.", "wide")


def _assumptions(protocol: Protocol, results: SimulationResults) -> Table:
    assumed = protocol.simulation
    rates = [f"{subtrial.per_month:g}" for subtrial in protocol.subtrials if subtrial.per_month]
    facts = {"Sizes": ", ".join(f"{subtrial.id}: {subtrial.size:,}" for subtrial in protocol.subtrials)}
    for number, look in enumerate(protocol.looks, 1):
        facts[f"Look {number}"] = ", ".join(f"{key} = {value}" for key, value in look if value is not None)
    facts |= {
        "Final look": f"go = {protocol.decision.go}, at a margin of {protocol.decision.margin:g}",
        "Thresholds": protocol.calibration_state,
        "Outcome": wording_of(protocol).assumption(),
        "Accrual": f"{', '.join(rates)} patients a month" if rates else "in proportion to size",
        "Conduct": f"allocation {assumed.allocation:g} to 1, outcome after {assumed.outcome_delay_days:g} days, "
        f"dropout {assumed.dropout:g}, covariate strength {assumed.covariate_strength:g}",
        "A wrong Go": f"a Go where the true benefit is {results.null:g} or less",
        "Seed": str(results.seed),
    }
    return Table("What was simulated", (), list(facts.items()), style="text")
