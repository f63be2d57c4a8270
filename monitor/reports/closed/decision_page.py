"""The first page: for each subtrial the recommendation and why, with whatever should give the reader pause."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

from monitor.common.labels import counted
from monitor.protocol.vocabulary import Method, Recommendation
from monitor.reports import wording
from monitor.reports.closed.information import departures_from_plan, information
from monitor.reports.closed.unblinded import UnblindedLook
from monitor.result_types.analysis import SubtrialResult
from monitor.result_types.looks import CompletedLook

_LATE = timedelta(days=1)
_ROOMY_SUBTRIALS = 5
_SYMBOLS = {
    Recommendation.GO: "▲",
    Recommendation.NO_GO: "▼",
    Recommendation.CONTINUE: "→",
    Recommendation.STOPPED: "■",
    Recommendation.NOT_EVALUABLE: "○",
}


@dataclass(frozen=True)
class Card:
    subtrial: str
    kind: str
    symbol: str
    recommendation: str
    why: str
    probability: str
    effect: str
    patients: str
    events: str
    change: str
    flags: list[str]


@dataclass(frozen=True)
class DecisionPage:
    question: str
    rule: str
    information: str
    effect_name: str
    short_effect_name: str
    flags: list[str]
    cards: list[Card]
    safety: str
    density: str


def decision_page(unblinded: UnblindedLook, safety: str) -> DecisionPage:
    results = unblinded.analysis.subtrials
    return DecisionPage(
        question=f"For each subtrial: how probable is it that {unblinded.endpoint.claim()}?",
        rule=_rule(unblinded),
        information=information(unblinded),
        effect_name=f"{unblinded.endpoint.effect_name()}, with 95% interval",
        short_effect_name=f"{unblinded.effects.short_name} (95%)",
        flags=list(_trial_flags(unblinded)),
        cards=[_card(unblinded, result) for result in results],
        safety=safety,
        density="roomy" if len(results) <= _ROOMY_SUBTRIALS else "compact",
    )


def _rule(unblinded: UnblindedLook) -> str:
    rule = unblinded.analysis.thresholds
    parts = []
    if rule.go:
        parts.append(f"Go above {wording.threshold(rule.go)}")
    if rule.no_go:
        parts.append(f"No-go below {wording.threshold(rule.no_go)}")
    if not parts:
        return "This look has no thresholds, so the rule recommends neither Go nor No-go."
    return f"The rule at this look: {', '.join(parts)}, otherwise {'No-go' if rule.final else 'Continue'}."


def _card(unblinded: UnblindedLook, result: SubtrialResult) -> Card:
    return Card(
        subtrial=result.id,
        kind=result.recommendation,
        symbol=_SYMBOLS[result.recommendation],
        recommendation=wording.advice(result.recommendation),
        why=_why(unblinded, result),
        probability=unblinded.probability(result.probability),
        effect=unblinded.effects.estimate(result),
        patients=f"{result.n_treatment:,} / {result.n_control:,}",
        events=unblinded.endpoint.observed(unblinded.outcomes(result.id)),
        change=_change(unblinded, result),
        flags=list(_subtrial_flags(unblinded, result)),
    )


def _why(unblinded: UnblindedLook, result: SubtrialResult) -> str:
    rule = unblinded.analysis.thresholds
    advice = result.recommendation
    if advice is Recommendation.STOPPED:
        decision = [decision for decision in unblinded.decisions if decision.subtrial == result.id][-1]
        lends = "; its patients still inform the others" if unblinded.borrows and result.methods else ""
        return f"The committee decided {wording.advice(decision.decision)} after look {decision.look}{lends}."
    if result.probability is None:
        return f"It needs {counted(unblinded.protocol.decision.min_per_arm, 'patient')} with an outcome in each arm."
    chance = "The probability of " + ("benefit beyond the margin" if unblinded.analysis.margin else "benefit")
    go = wording.threshold(rule.go) if rule.go else None
    no_go = wording.threshold(rule.no_go) if rule.no_go else None
    if advice is Recommendation.GO:
        return f"{chance} is above the {go} needed for Go."
    if rule.go and result.probability > rule.go:
        return "All its outcomes are identical, so a Go would rest on borrowed data alone."
    if advice is Recommendation.NO_GO:
        if rule.final:
            return f"{chance} is not above the {go} needed for Go."
        return f"{chance} is below the {no_go} limit."
    sides = []
    if go:
        sides.append(f"short of the {go} for Go")
    if no_go:
        sides.append(f"not below {no_go}")
    return f"{chance} is {', but '.join(sides)}." if sides else "No threshold applies at this look."


def _look_before(unblinded: UnblindedLook) -> CompletedLook:
    """The look to read this one beside: for a repeat, the final look before it."""
    if unblinded.completed.look.repeats:
        return [one for one in unblinded.earlier if one.look.thresholds.final][-1]
    return unblinded.earlier[-1]


def _result_in(completed: CompletedLook, subtrial: str) -> SubtrialResult | None:
    return next((result for result in completed.analysis.subtrials if result.id == subtrial), None)


def _change(unblinded: UnblindedLook, result: SubtrialResult) -> str:
    if not unblinded.earlier:
        return ""
    last = _look_before(unblinded)
    before = _result_in(last, result.id)
    if before is None:
        return f"Added since look {last.number}."
    more = result.n_treatment + result.n_control - before.n_treatment - before.n_control
    was = wording.advice(before.recommendation)
    if before.probability is not None:
        was += f" at {wording.probability(before.probability, last.analysis.thresholds)}"
    if last.analysis.margin != unblinded.analysis.margin:
        was += f" (for another margin, {last.analysis.margin:g})"
    # The sentence is about the earlier look, so a gain since then reads as "fewer".
    if more > 0:
        patients = counted(more, "fewer patient")
    elif more < 0:
        patients = counted(-more, "more patient")
    else:
        patients = "as many patients"
    return f"At look {last.number}: {was}, with {patients}."


def _reversal(unblinded: UnblindedLook, result: SubtrialResult) -> Iterator[str]:
    """What a repeated final look overturns."""
    if not unblinded.completed.look.repeats or result.recommendation is Recommendation.STOPPED:
        return
    now = wording.advice(result.recommendation)
    last = _look_before(unblinded)
    before = _result_in(last, result.id)
    if before and before.recommendation not in (result.recommendation, Recommendation.STOPPED):
        yield f"{result.id} changes from {wording.advice(before.recommendation)} at look {last.number} to {now}."
    decisions = [decision for decision in unblinded.decisions if decision.subtrial == result.id]
    if decisions and decisions[-1].stops and wording.advice(decisions[-1].decision) != now:
        yield (
            f"For {result.id} the committee decided {wording.advice(decisions[-1].decision)} after look "
            f"{decisions[-1].look}. That stands until the committee supersedes it."
        )


def _subtrial_flags(unblinded: UnblindedLook, result: SubtrialResult) -> Iterator[str]:
    differing = {method: one for method, one in result.methods.items() if one.recommendation != result.recommendation}
    if alone := differing.pop(Method.NONE, None):
        yield (
            f"Borrowing changes the recommendation: on its own data it would be {wording.advice(alone.recommendation)} "
            f"({unblinded.probability(alone.probability)})."
        )
    if differing:
        others = (
            f"{wording.METHOD_NAMES[method]} gives {wording.advice(one.recommendation)}"
            for method, one in differing.items()
        )
        yield f"Another model would differ: {'; '.join(others)}."


def _trial_flags(unblinded: UnblindedLook) -> Iterator[str]:
    analysis = unblinded.analysis
    if analysis.crosscheck and not analysis.crosscheck.agrees:
        yield f"{analysis.crosscheck.message} Ask the statistician before acting on these numbers."
    yield from analysis.warnings
    for amendment in unblinded.amendments:
        if amendment.rules_changed and amendment.after_look:
            yield (
                f"Rules changed after unblinding: protocol version {amendment.version}, made after look "
                f"{amendment.after_look}, changed {wording.listed(amendment.rules_changed)}. Reason: {amendment.reason}"
            )
    for result in analysis.subtrials:
        yield from _reversal(unblinded, result)
    yield from departures_from_plan(unblinded)
    yield from _timing_flags(unblinded)
    yield from _calibration_flags(unblinded)


def _timing_flags(unblinded: UnblindedLook) -> Iterator[str]:
    analysis = unblinded.analysis
    look = unblinded.completed.look
    if look.repeats:
        yield f"The reason for the repeat: {look.reason}"
    elif not look.planned:
        what = "The timing of this look" if analysis.thresholds.apply else "This look"
        yield f"{what} was unplanned. Reason: {look.reason}"
    awaited = sum(one.enrolled and not (one.analysed or one.lost) for one in unblinded.cut.patients)
    if awaited and analysis.thresholds.final:
        yield f"This final look leaves out {counted(awaited, 'patient')} with neither a result nor a withdrawal."
    if (delay := unblinded.completed.completed_at - look.due_at) >= _LATE:
        yield f"This look ran {counted(delay.days, 'day')} late."


def _calibration_flags(unblinded: UnblindedLook) -> Iterator[str]:
    state = unblinded.protocol.calibration_state
    if state == "uncalibrated":
        yield "The thresholds are uncalibrated: the chance of a wrong Go is unknown, and may be higher than it seems."
    elif state == "stale":
        yield "The calibration is stale: the design was edited after it, so the thresholds are in effect uncalibrated."
