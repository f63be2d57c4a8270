"""The sponsor's letter. It holds the committee's decisions, and neither their reasons nor any result."""

from collections.abc import Sequence

from monitor.common.tables import Table
from monitor.protocol.plan import Protocol
from monitor.reports import wording
from monitor.reports.blocks import Block, Page, Paragraph, Section, render
from monitor.result_types.looks import Look
from monitor.result_types.trail import Decision


def sponsor_letter(protocol: Protocol, decisions: Sequence[Decision], answered: Look) -> str:
    """`answered` is the look that the latest decision answers."""
    standing = {decision.subtrial: decision for decision in decisions}
    rows = [
        [one.subtrial, wording.advice(one.decision), f"Look {one.look}", wording.day(one.at.astimezone(protocol.zone))]
        for one in (standing[subtrial] for subtrial in protocol.ids if subtrial in standing)
    ]
    blocks: list[Block] = [
        Table("Standing decisions", ["Subtrial", "Decision", "After", "Recorded"], rows, style="text"),
        Paragraph(
            "A decision other than to continue ends enrolment into that subtrial. For a subtrial that is not listed, "
            "the committee has recorded no decision."
        ),
    ]
    return render(
        Page(
            trial=protocol.trial.title,
            heading="To the sponsor, from the data monitoring committee",
            marking="Letter to the sponsor: open, with no results",
            dateline=f"Data cut-off {wording.day(wording.cut_off(answered, protocol))}",
            lead="The committee has reviewed the accumulating data in closed session, and has decided as follows.",
            sections=[Section("Decisions", blocks)],
        )
    )
