"""The sponsor's letter: what the committee recommends, with neither its reasons nor any number.

In the trail these are the committee's decisions. To the sponsor, who has the last word, they are recommendations.
"""

from collections.abc import Iterator, Sequence

from monitor.common.tables import Table
from monitor.protocol.comparisons import comparisons_of
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Verdict
from monitor.reports import wording
from monitor.reports.blocks import Block, Page, Paragraph, Section, render
from monitor.result_types.looks import Look
from monitor.result_types.trail import Decision, current_decisions, in_force, modifications

_MEANINGS = {
    Verdict.GO: "The committee recommends Go: stop enrolling {where}, because it judges the evidence of "
    "benefit sufficient to take the treatment forward. Go does not mean that enrolment goes on.",
    Verdict.NO_GO: "The committee recommends No-go: stop enrolling {where}, because it judges that the "
    "evidence does not support taking the treatment forward.",
    Verdict.STOP_FOR_SAFETY: "The committee recommends stopping for safety: stop enrolling {where} at once, "
    "because of concern for the safety of its patients.",
    Verdict.PAUSE: "The committee recommends a pause: enrol nobody {where} until it recommends continuing. "
    "The {unit} has not ended, and follow-up of its patients goes on.",
    Verdict.CONTINUE: "The committee recommends continuing: enrolment {where} may go on, as far as the protocol plans.",
    Verdict.MODIFY: "The committee recommends modifying {what}. That does not itself stop, pause or restart enrolment.",
}
_HANDLING = (
    "A recommendation can reveal how the treatment is doing. Keep this letter from investigators, site staff and the "
    "blinded trial team. Tell them only whether enrolment goes on, is paused or has ended, and any change that they "
    "must carry out."
)


def sponsor_letter(protocol: Protocol, decisions: Sequence[Decision], answered: Look) -> str:
    """`answered` is the look that the latest decision answers."""
    rows = []
    sections = []
    unlisted = []
    emptied = []
    for comparison in comparisons_of(protocol):
        name = comparison.name
        history = [one for one in decisions if (one.subtrial, one.dose) == (comparison.subtrial, comparison.dose)]
        if not history:
            unlisted.append(name)
            continue
        standing = _standing(history)
        rows += [
            [name, wording.advice(one.decision), f"Look {one.look}", _dated(one, protocol), _enrolment(one)]
            for one in standing
        ]
        paragraphs = [Paragraph(text) for one in standing for text in _explanation(one, history, protocol)]
        paragraphs += map(Paragraph, _withdrawal(history, protocol))
        if not standing:
            emptied.append(name)
        elif standing[0].dose and standing[0].stops:
            paragraphs.append(Paragraph(_other_doses(comparison.subtrial, decisions, protocol)))
        title = f"Subtrial {comparison.subtrial}" + (f", dose {comparison.dose}" if comparison.dose else "")
        sections.append(Section(title, paragraphs))
    head = ["Subtrial (dose)" if protocol.arms.doses else "Subtrial", "Recommendation", "After", "Date", "Enrolment"]
    summary: list[Block] = [Table("Recommendations that stand", head, rows, style="text")] if rows else []
    if emptied:
        summary.append(Paragraph(f"No recommendation stands for {wording.listed(emptied)}."))
    if unlisted:
        summary.append(Paragraph(f"The committee has recorded no recommendation for {wording.listed(unlisted)}."))
    return render(
        Page(
            trial=protocol.trial.title,
            heading="To the sponsor, from the data monitoring committee",
            marking="Confidential: for the sponsor only",
            dateline=f"Data cut-off {wording.day(wording.cut_off(answered, protocol))}",
            lead=_lead(decisions[-1], protocol),
            sections=[Section("Summary", summary), *sections, Section("Who may see this", [Paragraph(_HANDLING)])],
            confidential=True,
            numbered=False,
        )
    )


def _meaning(decision: Decision) -> str:
    meaning = _MEANINGS[decision.decision]
    if decision.dose is None:
        return meaning.format(where="in this subtrial", what="this subtrial", unit="subtrial")
    what = f"dose {decision.dose} in this subtrial"
    return meaning.replace("the treatment", "this dose").format(where=f"on {what}", what=what, unit="dose")


def _other_doses(subtrial: str, decisions: Sequence[Decision], protocol: Protocol) -> str:
    """What is left of a subtrial in which a dose is stopped."""
    standing = {dose: in_force(decisions, dose).get(subtrial) for dose in protocol.arms.doses}
    left = [
        f"dose {dose}" + (" (paused)" if one and one.pauses else "")
        for dose, one in standing.items()
        if not (one and one.stops)
    ]
    if not left:
        return "Every dose in this subtrial is now stopped, so enrolment to its control stops too."
    return (
        f"This does not stop the subtrial: {wording.listed([*left, 'control'])} remain, as far as the protocol plans. "
        "The stopped dose's unfilled places lapse, and are not given to the other arms."
    )


def _lead(latest: Decision, protocol: Protocol) -> str:
    if latest.met_on:
        review = f"The committee met on {wording.day(latest.met_on)}, and reviewed the data in closed session."
    else:
        review = (
            "The committee has reviewed the data in closed session. Its latest recommendation was recorded on "
            f"{wording.day(protocol.day_of(latest.at))}."
        )
    return f"{review} It recommends as follows; the decision rests with the sponsor."


def _dated(decision: Decision, protocol: Protocol) -> str:
    if decision.met_on:
        return f"meeting of {wording.day(decision.met_on)}"
    return f"recorded on {wording.day(protocol.day_of(decision.at))}"


def _enrolment(decision: Decision) -> str:
    """In the summary too, since "Go" alone reads as "go on"."""
    if decision.stops:
        return "stop"
    if decision.pauses:
        return "pause"
    return "not affected" if decision.decision is Verdict.MODIFY else "go on"


def _standing(history: Sequence[Decision]) -> list[Decision]:
    """A subtrial's decision in force, then each one to modify that stands."""
    first = history[0]
    return [*in_force(history, first.dose).values(), *modifications(history, first.subtrial, first.dose)]


def _withdrawal(history: Sequence[Decision], protocol: Protocol) -> Iterator[str]:
    """The sponsor may have had the advice. It is not quoted, since its words may have been the mistake."""
    current = current_decisions(history, history[0].subtrial, history[0].dose)
    if withdrawals := [one for one in current if one.withdraws_modify]:
        yield (
            f"The committee withdraws its earlier advice to modify (withdrawal: {_dated(withdrawals[-1], protocol)}). "
            "Only the advice in this letter stands."
        )


def _explanation(decision: Decision, history: Sequence[Decision], protocol: Protocol) -> Iterator[str]:
    yield _meaning(decision)
    if earlier := _replaced_by(decision, history):
        ends_pause = earlier.pauses and not decision.stops
        verb = "reverses" if earlier.stops or ends_pause else "replaces"
        yield (
            f"This {verb} the committee's earlier recommendation, {wording.advice(earlier.decision)} "
            f"({_dated(earlier, protocol)}).{' The pause is over.' if ends_pause else ''}"
        )
    if decision.advice:
        yield f"The committee's advice: {decision.advice}"
    elif decision.decision is Verdict.MODIFY:
        yield "The chair will write separately to say what to modify."


def _replaced_by(decision: Decision, history: Sequence[Decision]) -> Decision | None:
    """The different decision that was in force before it. One that is entered twice for a look is still news."""
    if decision.decision is Verdict.MODIFY:
        return None
    for earlier in reversed(history):
        if earlier.event >= decision.event or earlier.decision is Verdict.MODIFY:
            continue
        if earlier.decision is not decision.decision:
            return earlier
        if earlier.look != decision.look:
            break
    return None
