"""Page one's entry for each subtrial: the recommendation, and why."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from monitor.common.labels import counted
from monitor.protocol.rule import Thresholds
from monitor.protocol.vocabulary import Arm, Method, Recommendation
from monitor.reports import wording
from monitor.reports.closed.missing import go_without_the_missing
from monitor.reports.closed.safety import excesses
from monitor.reports.closed.unblinded import UnblindedLook, result_in
from monitor.reports.harm import harm_in
from monitor.reports.influence import primary_verdict, rests_on_one_patient
from monitor.result_types.analysis import SecondaryResult, SubtrialResult
from monitor.result_types.trail import in_force

_SYMBOLS = {
    Recommendation.GO: "▲",
    Recommendation.NO_GO: "▼",
    Recommendation.CONTINUE: "→",
    Recommendation.STOPPED: "■",
    Recommendation.COMPLETE: "□",
    Recommendation.PAUSE: "‖",
    Recommendation.NOT_EVALUABLE: "○",
}
_NOT_JUDGED_SYMBOL = "·"
_NEARLY_ALL = 0.9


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
    aside: bool  # The look is for other subtrials.


def card_for(unblinded: UnblindedLook, result: SubtrialResult, *, own_question: bool) -> Card:
    """With `own_question` where the subtrials' margins or references differ."""
    # What follows speaks of efficacy, so it is of the result as it was before any safety rule.
    on_efficacy = replace(result, recommendation=result.efficacy) if result.efficacy else result
    why = _why(unblinded, on_efficacy)
    passed_over = on_efficacy.recommendation is Recommendation.CONTINUE and unblinded.passes_over(result)
    label = wording.NOT_JUDGED if passed_over else wording.advice(on_efficacy.recommendation)
    symbol = _SYMBOLS[result.recommendation]
    if own_question and result.methods:
        why = f"The question is whether {unblinded.endpoint.claim(result.id)}. {why}"
    if result.efficacy:
        cause = "A safety rule is crossed" + (", so there is no Go" if result.thresholds.final else "")
        why = f"{cause}. On efficacy alone: {label}. {why}"
        label = wording.advice(result.recommendation)
    elif passed_over:
        symbol = _NOT_JUDGED_SYMBOL
    counts = (result.n_treatment, result.n_control)[: len(unblinded.arms)]
    return Card(
        subtrial=result.name,
        kind=result.recommendation,
        symbol=symbol,
        recommendation=label,
        why=why,
        probability=wording.probability(result.probability, result.thresholds),
        effect=unblinded.effects.estimate(result),
        patients=wording.slashed(counts),
        events=_observed(unblinded, result.id),
        change=_change(unblinded, result),
        flags=[
            *_withheld(unblinded, result),
            *_met_only_by_borrowing(unblinded, on_efficacy),
            *_secondary_harm(unblinded, result),
            *_more_harm_than_controls(unblinded, result.id),
            *go_without_the_missing(unblinded, on_efficacy),
            *_flags(unblinded, replace(result, recommendation=primary_verdict(result))),
        ],
        aside=unblinded.passes_over(result) and not result.efficacy,
    )


def _observed(unblinded: UnblindedLook, subtrial: str) -> str:
    outcomes = unblinded.outcomes(subtrial)
    observed = unblinded.endpoint.observed(outcomes)
    lost = len(unblinded.lost(subtrial))
    return f"{observed} {unblinded.endpoint.counting_the_lost(outcomes, lost)}".strip() if lost else observed


def _why(unblinded: UnblindedLook, result: SubtrialResult) -> str:
    advice = result.recommendation
    if advice is Recommendation.STOPPED:
        decision = in_force(unblinded.decisions)[result.id]
        lends = "; its patients still inform the others" if unblinded.borrows and result.methods else ""
        late = unblinded.late_controls(result.id)
        without = f" Left out: {counted(late, 'control')} enrolled while it was not open." if late else ""
        return f"The committee decided {wording.advice(decision.decision)} after look {decision.look}{lends}.{without}"
    if advice is Recommendation.COMPLETE:
        return _verdict_given(unblinded, result.id)
    if result.probability is None:
        return f"It needs {unblinded.endpoint.needed()}."
    if unblinded.passes_over(result):
        return f"This look is for other subtrials.{_unanswered(unblinded, result.id)}"
    if result.withheld_by:
        needed = wording.threshold(result.thresholds.go or 0)
        return f"The primary endpoint's probability is above the {needed} needed for Go."
    why = _against_thresholds(result, result.probability, unblinded.endpoint.terms.no_contrast)
    if advice is Recommendation.GO:
        for secondary, own in _required(unblinded, result):
            why += f" For {secondary.id}, which is required too, it is {_chance_on(secondary, own, result)}."
    return why


def _chance_on(secondary: SecondaryResult, own: SubtrialResult, primary: SubtrialResult) -> str:
    """Where fewer have this outcome than the primary's, the counts beside the verdict would mislead."""
    shown = wording.probability(own.probability, Thresholds(secondary.go))
    return f"{shown} (from only {own.analysed:,} patients)" if own.analysed < _NEARLY_ALL * primary.analysed else shown


def _required(unblinded: UnblindedLook, result: SubtrialResult) -> list[tuple[SecondaryResult, SubtrialResult]]:
    required = (one for one in unblinded.analysis.secondary if one.go)
    return [(one, own) for one in required for own in one.subtrials if own.id == result.id]


def _withheld(unblinded: UnblindedLook, result: SubtrialResult) -> Iterator[str]:
    for secondary, own in _required(unblinded, result):
        if secondary.go and secondary.id in result.withheld_by:
            needed = wording.threshold(secondary.go)
            shown = _chance_on(secondary, own, result)
            if own.probability is None:
                why = f"it is not evaluable, and needs a probability above {needed}"
            elif own.probability > secondary.go:
                why = f"the probability of benefit on it is {shown}, but on borrowed data alone"
            else:
                why = f"the probability of benefit on it is {shown}, not above the {needed} required"
            yield f"Go is withheld by {secondary.id}: {why}."


def _met_only_by_borrowing(unblinded: UnblindedLook, result: SubtrialResult) -> Iterator[str]:
    if result.recommendation is not Recommendation.GO:
        return
    for secondary, own in _required(unblinded, result):
        alone = own.methods.get(Method.NONE)
        if alone and alone.recommendation is not Recommendation.GO:
            shown = wording.probability(alone.probability, Thresholds(secondary.go))
            yield f"The Go rests on borrowing in {secondary.id}: on its own data that is {shown}, too low."


def _secondary_harm(unblinded: UnblindedLook, result: SubtrialResult) -> Iterator[str]:
    """The alert above has the figures. This keeps a Go from being read without it."""
    for secondary in unblinded.analysis.secondary:
        view = unblinded.of_endpoint(secondary)
        if any(one.id == result.id and harm_in(view.protocol, view.analysis, one) for one in secondary.subtrials):
            yield f"Sign of harm in {view.protocol.endpoint.name or secondary.id}."


def _more_harm_than_controls(unblinded: UnblindedLook, subtrial: str) -> Iterator[str]:
    if any(one.arm.arm is Arm.TREATMENT for one in excesses.in_subtrial(unblinded.harms, subtrial)):
        yield "Deaths or serious events are clearly commoner than in its controls."


def _unanswered(unblinded: UnblindedLook, subtrial: str) -> str:
    """Another subtrial's look must not bury this one's own Go, No-go or Pause."""
    for earlier in reversed(unblinded.earlier):
        result = result_in(earlier, subtrial)
        if result and result.judged:
            if result.recommendation not in (Recommendation.GO, Recommendation.NO_GO, Recommendation.PAUSE):
                return ""
            since = (one for one in unblinded.decisions if one.look >= earlier.number)
            answers = [one for one in since if one.subtrial == subtrial and not one.only_withdraws]
            answer = f"decided {wording.advice(answers[-1].decision)}" if answers else "has recorded no decision"
            return (
                f" Look {earlier.number} recommended {wording.advice(result.recommendation)}; the committee {answer}."
            )
    return ""


def _verdict_given(unblinded: UnblindedLook, subtrial: str) -> str:
    final = unblinded.earlier_final(subtrial)
    verdict = result_in(final, subtrial) if final else None
    if final is None or verdict is None:
        return "Its final look has fallen due, but has no result yet."
    return f"Its final look, look {final.number}, recommended {wording.advice(verdict.recommendation)}. That stands."


def _against_thresholds(result: SubtrialResult, probability: float, no_contrast: str) -> str:
    rule = result.thresholds
    chance = "The probability of " + ("benefit beyond the margin" if result.margin else "benefit")
    go = wording.threshold(rule.go) if rule.go else None
    no_go = wording.threshold(rule.no_go) if rule.no_go else None
    if result.recommendation is Recommendation.GO:
        return f"{chance} is above the {go} needed for Go."
    if rule.go and probability > rule.go:
        return f"{no_contrast}, so a Go would rest on borrowed data alone."
    if result.recommendation is Recommendation.NO_GO:
        if rule.final:
            return f"{chance} is not above the {go} needed for Go."
        return f"{chance} is below the {no_go} limit."
    sides = []
    if go:
        sides.append(f"short of the {go} for Go")
    if no_go:
        sides.append(f"not below {no_go}")
    return f"{chance} is {', but '.join(sides)}." if sides else "No threshold applies at this look."


def _change(unblinded: UnblindedLook, result: SubtrialResult) -> str:
    """Beside the last look that was for this subtrial; or, for a repeat, the final look before it."""
    if not unblinded.earlier or unblinded.passes_over(result):
        return ""
    own = [one for one in unblinded.earlier if one.look.for_whole_trial or result.id in one.look.own_thresholds]
    last = unblinded.repeated_for(result) or (own[-1] if own else None)
    if last is None or result.recommendation is Recommendation.COMPLETE:
        return ""
    before = result_in(last, result.id)
    if before is None:
        return f"Added since look {last.number}."
    was = wording.advice(before.recommendation)
    if before.probability is not None:
        was += f" at {wording.probability(before.probability, before.thresholds)}"
    if before.margin != result.margin:
        was += f" (for another margin, {before.margin:g})"
    # The sentence is about the earlier look, so a gain since then reads as "fewer".
    more = result.informed_by - before.informed_by
    unit = unblinded.endpoint.terms.unit
    if more > 0:
        amount = counted(more, f"fewer {unit}")
    elif more < 0:
        amount = counted(-more, f"more {unit}")
    else:
        amount = f"as many {unit}s"
    return f"At look {last.number}: {was}, with {amount}."


def _flags(unblinded: UnblindedLook, result: SubtrialResult) -> Iterator[str]:
    if harm_in(unblinded.protocol, unblinded.analysis, result):
        yield "This is harm, and not just a lack of benefit."
    yield from rests_on_one_patient(unblinded.analysis, result)
    if unblinded.course and result.id in unblinded.course.cautions:
        yield unblinded.course.cautions[result.id]
    if result.judged and (result.patients_borrowed or 0) > result.informed_by:
        yield f"It borrows more {unblinded.endpoint.terms.unit}s ({result.patients_borrowed:,.0f}) than it has."
    differing = {method: one for method, one in result.methods.items() if one.recommendation != result.recommendation}
    what = "the primary endpoint's verdict" if unblinded.protocol.required else "the recommendation"
    if alone := differing.pop(Method.NONE, None):
        # A design without borrowing would have been calibrated to a threshold of its own, most often a lower one.
        caveat = ", by a threshold set for borrowing" if unblinded.protocol.calibration else ""
        yield (
            f"Borrowing changes {what}: on its own data it would be {wording.advice(alone.recommendation)} "
            f"({wording.probability(alone.probability, result.thresholds)}){caveat}."
        )
    if differing:
        others = (
            f"{wording.METHOD_NAMES[method]} gives {wording.advice(one.recommendation)}"
            for method, one in differing.items()
        )
        where = " on the primary endpoint" if unblinded.protocol.required else ""
        yield f"Another model would differ{where}: {'; '.join(others)}."
