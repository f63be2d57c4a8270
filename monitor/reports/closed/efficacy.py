"""The evidence of benefit."""

from collections.abc import Iterator

from markupsafe import Markup

from monitor.protocol.results import Estimate, SubtrialResult
from monitor.protocol.vocabulary import Method
from monitor.reports import wording
from monitor.reports.baseline import mean_and_sd
from monitor.reports.blocks import Block, Figures, Paragraph, Section, Table
from monitor.reports.charts.efficacy import density_chart, history_chart
from monitor.reports.charts.intervals import Interval, interval_chart
from monitor.reports.closed.dossier import ARMS, Dossier
from monitor.reports.closed.risks import describe_difference, event_counts


def efficacy(dossier: Dossier) -> Section:
    blocks: list[Block] = [Paragraph("No subtrial is evaluable yet, so there are no estimates.")]
    if dossier.evaluable:
        blocks = [_forest(dossier), _estimates(dossier), _densities(dossier), _history(dossier)]
    blocks += [_outcomes(dossier), *_predictive(dossier), *map(Paragraph, dossier.analysis.notes)]
    return Section("Efficacy", blocks)


def _shown(dossier: Dossier) -> dict[str, Method]:
    return ({"Borrowed": dossier.analysis.method} if dossier.borrows else {}) | {"Stand-alone": Method.NONE}


def _interval(estimate: Estimate) -> Interval:
    return estimate.mean, estimate.lower, estimate.upper


def _forest(dossier: Dossier) -> Figures:
    scale, results = dossier.scale, dossier.evaluable
    side = "right" if dossier.protocol.endpoint.better == "higher" else "left"
    forest = interval_chart(
        [result.id for result in results],
        {name: [_interval(result.methods[method]) for result in results] for name, method in _shown(dossier).items()},
        scale.name,
        "Forest plot of each subtrial's effect. The table that follows has its numbers.",
        margin=scale.margin,
        ratio=scale.ratio,
    )
    note = f"Treatment against control, with 95% intervals. Further {side} favours treatment."
    return Figures("Effect of treatment", [("", forest)], note, "wide")


def _estimates(dossier: Dossier) -> Table:
    rows = [
        [f"{result.id}, {name.lower()}", dossier.scale.estimate(estimate), dossier.probability(estimate.probability)]
        for result in dossier.evaluable
        for name, method in _shown(dossier).items()
        for estimate in [result.methods[method]]
    ]
    note = "Borrowing narrows an interval where subtrials agree, at the price of missing the truth more often."
    head = ["Subtrial", "Estimate", "Probability"]
    return Table(f"{dossier.scale.name}, with 95% interval", head, rows, note if dossier.borrows else "")


def _densities(dossier: Dossier) -> Figures:
    def draw(result: SubtrialResult) -> tuple[str, Markup]:
        densities = {name: result.densities[method] for name, method in _shown(dossier).items()}
        description = f"Posterior density of the effect in {result.id}: {dossier.scale.estimate(result)}."
        return result.id, density_chart(densities, dossier.scale, description)

    note = "The higher the curve, the more plausible that effect. The dotted line is the margin."
    return Figures("Posterior densities", list(map(draw, dossier.evaluable)), note)


def _history(dossier: Dossier) -> Block:
    if not dossier.earlier:
        return Paragraph("This is the first look, so there is no probability across looks to show yet.")
    charts = []
    for result in dossier.evaluable:
        looks = [
            (completed.number, other.probability, completed.analysis.thresholds)
            for completed in (*dossier.earlier, dossier.completed)
            for other in completed.analysis.subtrials
            if other.id == result.id
        ]
        spoken = "; ".join(
            f"look {n}, {wording.probability(value, rule)}" for n, value, rule in looks if value is not None
        )
        charts.append((result.id, history_chart(looks, f"Probability in {result.id}: {spoken}.")))
    return Figures(
        "Probability across looks", charts, "Squares are the probability; triangles are each look's thresholds."
    )


def _outcomes(dossier: Dossier) -> Table:
    binary, rows = dossier.scale.ratio, []
    for name in dossier.protocol.ids:
        outcomes = [dossier.outcomes(name, arm) for arm in ARMS]
        if binary:
            treated, controls = map(event_counts, outcomes)
            rows.append(
                [name, wording.share(*treated), wording.share(*controls), describe_difference(treated, controls)]
            )
        else:
            rows.append([name, *(text for values in outcomes for text in (f"{len(values):,}", mean_and_sd(values)))])
    if binary:
        head = ["Subtrial", "Treatment", "Control", "Risk difference"]
        note = "Of patients with an outcome. Differences are in percentage points, unadjusted, with 95% intervals."
        return Table(f"Patients with {dossier.scale.outcome}, by arm", head, rows, note)
    head = ["Subtrial", "Treated", "Mean (SD)", "Controls", "Mean (SD)"]
    return Table("Outcomes by arm", head, rows, "As observed, with no adjustment or borrowing.")


def _predictive(dossier: Dossier) -> Iterator[Block]:
    predicted = {result.id: result.predictive for result in dossier.evaluable if result.predictive}
    if predicted:
        rows = [
            [name, wording.rate(one.probability, one.monte_carlo_error, one.draws)] for name, one in predicted.items()
        ]
        first = next(iter(predicted.values()))
        note = (
            f"If every open subtrial runs to its size; from {first.draws:,} simulated completions, ± Monte Carlo error."
        )
        note += f" Another {first.failed:,} could not be computed." if first.failed else ""
        yield Table("Predictive probability", ["Subtrial", "Chance of a final Go"], rows, note)
