"""The safety rules, in words."""

from collections.abc import Iterator

from monitor.common.labels import counted, label_key, name_for_all, quoted
from monitor.common.numbers import NOTHING, percent, share
from monitor.common.tables import Table
from monitor.protocol.comparisons import comparison_name
from monitor.protocol.plan import EventFilter, SafetyRule
from monitor.protocol.rule import Thresholds
from monitor.reports import wording
from monitor.reports.blocks import Block, Paragraph
from monitor.reports.closed.safety.by_arm import NOT_SUPPLIED
from monitor.reports.closed.unblinded import UnblindedLook
from monitor.result_types.safety import RuleCheck

_EVENTS = {"serious": "a serious event", "fatal": "a fatal event", "any": "any adverse event"}


def events_of(rule: SafetyRule) -> str:
    if isinstance(rule.events, str):
        return _EVENTS[rule.events]
    which = " or ".join(rule.events.terms) or "an event"
    return f"{which} graded {rule.events.min_severity} or worse" if rule.events.min_severity else which


def claim_of(rule: SafetyRule) -> str:
    if rule.excess is None:
        return f"over {percent(rule.limit or 0)} of treated patients have {events_of(rule)}"
    by = f" by over {100 * rule.excess:g} points" if rule.excess else ""
    return f"{events_of(rule)} is commoner on treatment than control{by}"


def _probability(check: RuleCheck) -> str:
    return wording.probability(check.probability, Thresholds(check.threshold))


def _counts(rule: SafetyRule, check: RuleCheck) -> str:
    if check.treated_with_event is None:
        return NOT_SUPPLIED
    treated = f"{share(check.treated_with_event, check.treated)} treated"
    return (
        treated
        if rule.excess is None
        else f"{treated}, {share(check.controls_with_event or 0, check.controls)} control"
    )


def alerts(unblinded: UnblindedLook) -> Iterator[str]:
    """For page one: a sentence for each rule that is crossed, wherever it is."""
    crossed = unblinded.analysis.safety.alerts if unblinded.analysis.safety else ()
    for number, rule in enumerate(unblinded.protocol.safety_rules, 1):
        places = [_place(rule, check) for check in crossed if check.rule == number]
        if places:
            verdict = f"Safety rule {number} is crossed {wording.listed(places)}"
            yield f"{verdict}: it is over {wording.threshold(rule.probability)} probable that {claim_of(rule)}."


def _place(rule: SafetyRule, check: RuleCheck) -> str:
    where = "overall" if check.subtrial is None else f"in {check.subtrial}"
    if check.dose:
        where = f"for dose {check.dose} {where}"
    return f"{where} ({_counts(rule, check)}; {_probability(check)})"


def standing(unblinded: UnblindedLook) -> Iterator[str]:
    """For page one: that rules are not crossed, or how far that can be trusted."""
    rules = unblinded.protocol.safety_rules
    safety = unblinded.analysis.safety
    if not (rules and safety):
        yield "The protocol has no safety rule."
        return
    unjudged = [check for check in safety.checks if check.subtrial is None and check.probability is None]
    for check in unjudged:
        whose = f" for dose {check.dose}" if check.dose else ""
        yield f"Safety rule {check.rule} could not be judged{whose}, for want of data."
    if not safety.alerts and len(unjudged) < len(rules) * len(unblinded.protocol.doses):
        yield "No other safety rule is crossed." if unjudged else "No safety rule is crossed."
    for number, rule in enumerate(rules, 1):
        if isinstance(rule.events, EventFilter) and rule.events.min_severity:
            events = unblinded.harms.of_terms(rule.events)
            if unranked := sum(not (event.fatal or unblinded.harms.grade(event.severity)) for event in events):
                yield f"Rule {number} leaves out {counted(unranked, 'event')} of unknown severity."


def rule_tables(unblinded: UnblindedLook) -> Iterator[Block]:
    checks = unblinded.analysis.safety.checks if unblinded.analysis.safety else ()
    whole = name_for_all(unblinded.protocol.ids)
    for number, rule in enumerate(unblinded.protocol.safety_rules, 1):
        rows = [
            [
                comparison_name(check.subtrial or whole, check.dose),
                _counts(rule, check),
                _probability(check),
                _verdict(check),
            ]
            for check in checks
            if check.rule == number
        ]
        limit = wording.threshold(rule.probability)
        note = f"It is crossed above {limit}. Everyone enrolled counts, and nothing is borrowed."
        if any(unblinded.not_concurrent.values()):
            note += " A stopped or paused dose is compared only with the controls enrolled while it was open."
        caption = f"Safety rule {number}: the probability that {claim_of(rule)}"
        yield Table(caption, ["Subtrial", "Patients", "Probability", "Rule"], rows, note, "text")
        if isinstance(rule.events, EventFilter) and unblinded.harms.events:
            reported = {label_key(event.term) for event in unblinded.harms.events}
            if absent := [quoted(term) for term in rule.events.terms if label_key(term) not in reported]:
                yield Paragraph(
                    f"No event has the term {wording.listed(absent)}. Check that it is spelled as in the data."
                )


def _verdict(check: RuleCheck) -> str:
    if check.probability is None:
        return f"{NOTHING} cannot be judged"
    return "CROSSED" if check.crossed else "not crossed"
