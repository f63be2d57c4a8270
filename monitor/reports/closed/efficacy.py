"""The evidence of benefit."""

from collections.abc import Iterator

from monitor.common.tables import Table
from monitor.protocol.vocabulary import Method
from monitor.reports import wording
from monitor.reports.blocks import Block, Figures, Paragraph, Section
from monitor.reports.charts.efficacy import density_chart, history_chart
from monitor.reports.charts.intervals import interval_chart
from monitor.reports.charts.survival import survival_chart
from monitor.reports.closed.doses import controls_left_out, dose_response, for_each_dose
from monitor.reports.closed.unblinded import UnblindedLook


def efficacy(unblinded: UnblindedLook) -> Section:
    blocks = [
        *dose_response(unblinded),
        *map(Paragraph, controls_left_out(unblinded)),
        *for_each_dose(unblinded, _of_one_dose),
        *map(Paragraph, unblinded.analysis.notes),
    ]
    return Section("Efficacy", blocks)


def _of_one_dose(unblinded: UnblindedLook) -> list[Block]:
    blocks: list[Block] = [Paragraph("No subtrial is evaluable yet, so there are no estimates.")]
    if unblinded.evaluable:
        blocks = [_forest(unblinded), _estimates(unblinded), _densities(unblinded), _history(unblinded)]
    return [*blocks, *_outcomes(unblinded), *_predictive(unblinded)]


def _shown(unblinded: UnblindedLook) -> dict[str, Method]:
    if unblinded.borrows:
        return {"Borrowed": unblinded.analysis.method, "Stand-alone": Method.NONE}
    return {"Stand-alone": Method.NONE}


def _margin(unblinded: UnblindedLook, subtrial: str) -> float:
    return unblinded.endpoint.plotted(subtrial, unblinded.endpoint.margin(subtrial))


def _forest(unblinded: UnblindedLook) -> Figures:
    results = unblinded.evaluable
    endpoint = unblinded.endpoint
    side = "right" if unblinded.protocol.endpoint.better == "higher" else "left"
    series = {
        name: [endpoint.plotted_estimate(result.methods[method]) for result in results]
        for name, method in _shown(unblinded).items()
    }
    forest = interval_chart(
        [result.id for result in results],
        series,
        endpoint.effect_name(),
        "Forest plot of each subtrial's effect. The table that follows has its numbers.",
        margins=[_margin(unblinded, result.id) for result in results],
        margin_name=unblinded.margin_name,
        ratio=unblinded.effects.logarithmic,
    )
    note = f"{endpoint.compared}, with 95% intervals. Further {side} favours treatment."
    return Figures("Effect of treatment", [("", forest)], note, "wide")


def _estimates(unblinded: UnblindedLook) -> Table:
    rows = []
    for result in unblinded.evaluable:
        for name, method in _shown(unblinded).items():
            estimate = result.methods[method]
            label = f"{result.id}, {name.lower()}"
            rows.append(
                [
                    label,
                    unblinded.effects.estimate(estimate),
                    wording.probability(estimate.probability, result.thresholds),
                ]
            )
    note = "Borrowing narrows an interval where subtrials agree, at the price of missing the truth more often."
    head = ["Subtrial", "Estimate", "Probability"]
    return Table(
        f"{unblinded.endpoint.effect_name()}, with 95% interval", head, rows, note if unblinded.borrows else ""
    )


def _densities(unblinded: UnblindedLook) -> Figures:
    results = unblinded.evaluable
    densities = {
        result.id: {
            name: unblinded.endpoint.plotted_density(result.id, result.densities[method])
            for name, method in _shown(unblinded).items()
        }
        for result in results
    }
    plot = density_chart(
        densities,
        unblinded.endpoint.effect_name(),
        "Posterior density of the effect in each subtrial. The table before it has the estimates.",
        margins=[_margin(unblinded, result.id) for result in results],
        margin_name=unblinded.margin_name,
        ratio=unblinded.effects.logarithmic,
    )
    note = "The higher the curve, the more plausible that value. Each subtrial is scaled to its own highest peak."
    return Figures("Posterior densities", [("", plot)], note, "wide")


def _history(unblinded: UnblindedLook) -> Block:
    if not unblinded.earlier:
        return Paragraph("This is the first look, so there is no probability across looks to show yet.")
    charts = []
    for result in unblinded.evaluable:
        looks = [
            (completed.number, other.probability, other.thresholds)
            for completed in (*unblinded.earlier, unblinded.completed)
            for other in completed.analysis.subtrials
            if other.id == result.id
        ]
        spoken = "; ".join(
            f"look {n}, {wording.probability(value, rule)}" for n, value, rule in looks if value is not None
        )
        description = f"Probability in {result.id}: {spoken}."
        charts.append((result.id, history_chart(looks, unblinded.completed.number, description)))
    return Figures(
        "Probability across looks",
        charts,
        "Squares are the probability; triangles are its thresholds at each look. Any beyond 99.999% is drawn there.",
    )


def _outcomes(unblinded: UnblindedLook) -> Iterator[Block]:
    if course := unblinded.course:
        for curves in course.figures:
            yield Figures(curves.caption, [("", survival_chart(curves))], curves.note, "wide")
        yield from course.tables
    else:
        yield unblinded.endpoint.outcomes_table({name: unblinded.outcomes(name) for name in unblinded.protocol.ids})


def _predictive(unblinded: UnblindedLook) -> Iterator[Block]:
    predicted = {result.id: result.predictive for result in unblinded.evaluable if result.predictive}
    if predicted:
        rows = [
            [name, wording.rate(one.probability, one.monte_carlo_error, one.draws)] for name, one in predicted.items()
        ]
        first = next(iter(predicted.values()))
        note = (
            f"If every open subtrial {unblinded.endpoint.terms.run_to_the_end}; "
            f"from {first.draws:,} simulated completions, ± Monte Carlo error."
        )
        if first.failed:
            note += f" Another {first.failed:,} could not be computed."
        if first.dropout:
            note += (
                f" Each patient still to come has the planned {wording.threshold(first.dropout)} chance of being lost."
            )
        if unblinded.protocol.decision.spending:
            note += " The final threshold allows for the looks so far, and for those to come as they can be foreseen."
        chance = "Chance of a final Go"
        if required := [one.id for one in unblinded.protocol.required]:
            chance += ", on the primary endpoint alone"
            note += f" A Go also needs {wording.listed(required)}, so its chance is at most this."
        yield Table("Predictive probability", ["Subtrial", chance], rows, note)
