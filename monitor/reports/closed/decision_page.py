"""The first page: for each subtrial the recommendation and why, with whatever should give the reader pause."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta

from monitor.common.labels import counted
from monitor.protocol.comparisons import comparison_name
from monitor.protocol.rule import Thresholds
from monitor.protocol.vocabulary import Recommendation
from monitor.reports import calibration, wording
from monitor.reports.closed.assumptions import departures_from_calibration
from monitor.reports.closed.cards import Card, card_for
from monitor.reports.closed.information import departures_from_plan, information
from monitor.reports.closed.safety.summary import SafetySummary, safety_summary
from monitor.reports.closed.unblinded import UnblindedLook, result_in
from monitor.result_types.analysis import SubtrialResult
from monitor.result_types.trail import in_force

_LATE = timedelta(days=1)
_ROOMY_SUBTRIALS = 3


@dataclass(frozen=True)
class DecisionPage:
    unit: str
    question: str
    rule: str
    information: str
    codes: str
    effect_name: str
    short_effect_name: str
    patients_name: str
    flags: list[str]
    cards: list[Card]
    treatment: str
    safety: SafetySummary
    density: str


def decision_page(unblinded: UnblindedLook) -> DecisionPage:
    results = unblinded.analysis.subtrials
    claims = {unblinded.endpoint.claim(result.id) for result in results}
    cards = [card_for(unblinded.of_dose(result.dose), result, own_question=len(claims) > 1) for result in results]
    claim = claims.pop() if len(claims) == 1 else "treatment has the benefit stated for it below"
    unit = "subtrial and dose" if unblinded.protocol.arms.doses else "subtrial"
    return DecisionPage(
        unit="Subtrial (dose)" if unblinded.protocol.arms.doses else "Subtrial",
        question=f"For each {unit}: how probable is it that {claim}?",
        rule=" ".join([_rule(unblinded), *_requirements(unblinded)]),
        information=information(unblinded),
        codes=unblinded.endpoint.codes_to_check(),
        effect_name=f"{unblinded.endpoint.effect_name()}, with 95% interval",
        short_effect_name=f"{unblinded.effects.short_name} (95%)",
        patients_name=unblinded.endpoint.patients,
        flags=list(_trial_flags(unblinded)),
        cards=sorted(cards, key=lambda card: card.aside),
        treatment=wording.treatment(unblinded.protocol),
        safety=safety_summary(unblinded),
        density="roomy" if len(results) <= _ROOMY_SUBTRIALS else "compact",
    )


def _requirements(unblinded: UnblindedLook) -> Iterator[str]:
    if needs := [f"{wording.threshold(one.go)} for {one.id}" for one in unblinded.protocol.secondary if one.go]:
        yield f"A Go also needs a probability above {wording.listed(needs)}."


def _rule(unblinded: UnblindedLook) -> str:
    look = unblinded.completed.look
    # Subtrials by the rule that they have at this look.
    judged: dict[Thresholds, list[SubtrialResult]] = {}
    for result in unblinded.analysis.subtrials:
        if result.dose and result.recommendation is Recommendation.STOPPED:
            continue
        if result.id in look.own_thresholds or (look.own_thresholds and result.judged):
            judged.setdefault(result.thresholds.as_planned, []).append(result)
    if judged:
        return " ".join(
            f"The rule for {wording.listed(dict.fromkeys(one.id for one in results))}: {_in_words(rule, results)}."
            for rule, results in judged.items()
        )
    if not look.thresholds.apply:
        return "This look has no thresholds, so the rule recommends neither Go nor No-go."
    return f"The rule at this look: {_in_words(look.thresholds, unblinded.analysis.subtrials)}."


def _in_words(rule: Thresholds, results: Sequence[SubtrialResult]) -> str:
    if not rule.apply:
        return "Continue, as this look has no thresholds"
    gos = [result.threshold for result in results if result.threshold]
    return f"{wording.rule_in_words(rule, gos)}, otherwise {'No-go' if rule.final else 'Continue'}"


def _reversal(unblinded: UnblindedLook, result: SubtrialResult) -> Iterator[str]:
    """What a repeated final look overturns."""
    last = unblinded.repeated_for(result)
    if last is None:
        return
    now = wording.advice(result.recommendation)
    before = result_in(last, result.id)
    if before and before.recommendation is not result.recommendation:
        yield f"{result.name} changes from {wording.advice(before.recommendation)} at look {last.number} to {now}."
    decision = in_force(unblinded.decisions).get(result.id)
    if decision and decision.stops and wording.advice(decision.decision) != now:
        yield (
            f"For {result.name} the committee decided {wording.advice(decision.decision)} after look "
            f"{decision.look}. That stands until the committee supersedes it."
        )


def _trial_flags(unblinded: UnblindedLook) -> Iterator[str]:
    analysis = unblinded.analysis
    if analysis.crosscheck and not analysis.crosscheck.agrees:
        yield f"{analysis.crosscheck.message} Ask the statistician before acting on these numbers."
    yield from analysis.warnings
    standing = (one for dose in unblinded.protocol.doses for one in in_force(unblinded.decisions, dose).values())
    for decision in standing:
        if decision.pauses:
            name = comparison_name(decision.subtrial, decision.dose)
            yield (
                f"{name} is paused: the committee decided Pause after look {decision.look}. That stands until it "
                "decides to continue or to stop, whatever is recommended below."
            )
    for amendment in unblinded.amendments:
        if amendment.rules_changed and amendment.after_look:
            yield (
                f"Rules changed after unblinding: protocol version {amendment.version}, made after look "
                f"{amendment.after_look}, changed {wording.listed(amendment.rules_changed)}. Reason: {amendment.reason}"
            )
    for result in analysis.subtrials:
        yield from _reversal(unblinded.of_dose(result.dose), result)
    yield from departures_from_plan(unblinded)
    yield from departures_from_calibration(unblinded)
    yield from _timing_flags(unblinded)
    yield from _calibration_flags(unblinded)


def _timing_flags(unblinded: UnblindedLook) -> Iterator[str]:
    look = unblinded.completed.look
    if look.repeats:
        yield f"The reason for the repeat: {look.reason}"
    elif not look.planned:
        what = "The timing of this look" if look.fills_plan else "This look"
        yield f"{what} was unplanned. Reason: {look.reason}"
    ended = {name for name in unblinded.protocol.ids if look.is_final_for(name)}
    if awaited := sum(
        one.subtrial in ended and one.enrolled and not (one.analysed or one.lost) for one in unblinded.cut.patients
    ):
        result = unblinded.endpoint.terms.result
        yield f"This final look leaves out {counted(awaited, 'patient')} with neither {result} nor a withdrawal."
    # A subtrial that ends at a number of events is meant to have patients still followed.
    cut_short = ended - {one.id for one in unblinded.protocol.subtrials if one.events}
    if followed := sum(one.subtrial in cut_short and one.analysed and one.followed for one in unblinded.cut.patients):
        yield (
            f"This final look censors {counted(followed, 'patient')} whose follow-up is not known to have ended. "
            "The plan was to wait for them, so there may be fewer events than its power needs."
        )
    if (delay := unblinded.completed.completed_at - look.due_at) >= _LATE:
        yield f"This look ran {counted(delay.days, 'day')} late."


def _calibration_flags(unblinded: UnblindedLook) -> Iterator[str]:
    state = unblinded.protocol.calibration_state
    if state == "uncalibrated":
        yield "The thresholds are uncalibrated: the chance of a wrong Go is unknown, and may be higher than it seems."
    elif state == "stale":
        yield "The calibration is stale: the design was edited after it, so the thresholds are in effect uncalibrated."
    elif unblinded.protocol.calibration:
        yield from calibration.cautions(unblinded.protocol, unblinded.protocol.calibration)
