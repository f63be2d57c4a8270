"""The secondary endpoints: one table, and one figure in which each keeps its own scale."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from markupsafe import Markup

from monitor.common.tables import Table
from monitor.protocol.rule import Thresholds
from monitor.protocol.vocabulary import Method, Recommendation
from monitor.reports import wording
from monitor.reports.blocks import Block, Figures, Paragraph, Section
from monitor.reports.charts.intervals import interval_chart
from monitor.reports.closed.unblinded import UnblindedLook
from monitor.reports.harm import harm_in
from monitor.result_types.analysis import SecondaryResult, SubtrialResult


def secondary_endpoints(unblinded: UnblindedLook) -> Iterator[Section]:
    views = [(one, unblinded.of_endpoint(one)) for one in unblinded.analysis.secondary]
    if not views:
        return
    blocks: list[Block] = [Paragraph(_introduced(one, view)) for one, view in views]
    rows = [_row(one, view, result) for one, view in views for result in one.subtrials]
    head = ["Endpoint and subtrial", unblinded.endpoint.patients, "Estimate (95%)", "Probability", "For a Go"]
    note = "Patients are those analysed for that endpoint. Each endpoint is analysed on its own."
    if any(view.borrows for _, view in views):
        note += ' Figures are with borrowing between subtrials; "alone" is the probability without it.'
    if not all(one.go for one, _ in views):
        note += " Those for information make no allowance for their number."
    blocks.append(Table("Secondary endpoints", head, rows, note, "numbers dense"))
    blocks += _as_observed(views)
    if charts := [(_title(one, view), _chart(one, view)) for one, view in views if view.evaluable]:
        note = "With 95% intervals. Each endpoint has its own scale, so lengths cannot be compared between them."
        blocks.append(Figures("Effects on the secondary endpoints", charts, note, "wide"))
    yield Section("Secondary endpoints", blocks)


def _as_observed(views: Sequence[tuple[SecondaryResult, UnblindedLook]]) -> Iterator[Table]:
    """Of the endpoints that a verdict rests on."""
    for secondary, view in views:
        if secondary.go and not secondary.not_analysed:
            by_dose = {dose: view.of_dose(dose) for dose in view.protocol.doses}
            outcomes = {one.name: by_dose[one.dose].outcomes(one.id) for one in secondary.subtrials}
            table = view.endpoint.outcomes_table(outcomes)
            yield replace(table, caption=f"{secondary.id}: {table.caption[0].lower()}{table.caption[1:]}")


def _introduced(secondary: SecondaryResult, view: UnblindedLook) -> str:
    role = "for information, and changes no recommendation"
    if secondary.go:
        role = f"required for a Go, with a probability above {wording.threshold(secondary.go)}"
    if secondary.not_analysed:
        return f"{secondary.id} is {role}. It was not analysed: {secondary.not_analysed}"
    claim = view.endpoint.claim(view.protocol.ids[0])
    return f"{secondary.id} is {role}. Estimate: {view.endpoint.effect_name()}. Probability: that {claim}."


def _row(secondary: SecondaryResult, view: UnblindedLook, result: SubtrialResult) -> list[str]:
    estimate = view.effects.estimate(result)
    if result.probability is None:
        estimate = "not analysed" if secondary.not_analysed else "not evaluable"
    elif harm_in(view.protocol, view.analysis, result):
        estimate += ", sign of harm"
    return [
        f"{secondary.id}: {result.name}",
        _patients(view, result),
        estimate,
        _probability(secondary, view, result),
        _requirement(secondary, result),
    ]


def _patients(view: UnblindedLook, result: SubtrialResult) -> str:
    def by_arm(*counts: int | None) -> str:
        return wording.slashed(count or 0 for count in counts[: len(view.arms)])

    patients = by_arm(result.n_treatment, result.n_control)
    if result.events_treatment is None:
        return patients
    return f"{patients} (events {by_arm(result.events_treatment, result.events_control)})"


def _probability(secondary: SecondaryResult, view: UnblindedLook, result: SubtrialResult) -> str:
    rule = Thresholds(secondary.go)
    shown = wording.probability(result.probability, rule)
    alone = result.methods.get(Method.NONE)
    return f"{shown} (alone {wording.probability(alone.probability, rule)})" if alone and view.borrows else shown


def _requirement(secondary: SecondaryResult, result: SubtrialResult) -> str:
    if not secondary.go:
        return "for information"
    if result.recommendation is Recommendation.STOPPED:
        return "stopped"
    return "required: met" if result.recommendation is Recommendation.GO else "required: not met"


def _title(secondary: SecondaryResult, view: UnblindedLook) -> str:
    side = "right" if view.protocol.endpoint.better == "higher" else "left"
    return f"{secondary.id} ({wording.role(secondary.go)}): further {side} favours treatment"


def _chart(secondary: SecondaryResult, view: UnblindedLook) -> Markup:
    names = view.protocol.ids
    series = {
        f"Dose {dose}" if dose else "Estimate": list(map(view.plotted, view.analysis.of_dose(dose).subtrials))
        for dose in view.protocol.doses
    }
    return interval_chart(
        names,
        series,
        view.endpoint.effect_name(),
        f"Forest plot of {secondary.id}. The table before it has its numbers.",
        margins=[view.endpoint.plotted(name, view.endpoint.margin(name)) for name in names],
        margin_name=view.margin_name,
        ratio=view.effects.logarithmic,
    )
