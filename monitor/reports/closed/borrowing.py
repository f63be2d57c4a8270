"""Who borrowed from whom."""

from collections.abc import Callable

from monitor.common.numbers import NOTHING, number
from monitor.common.tables import Table
from monitor.protocol.vocabulary import Method
from monitor.reports import wording
from monitor.reports.blocks import Block, Paragraph, Section
from monitor.reports.closed.doses import for_each_dose
from monitor.reports.closed.unblinded import UnblindedLook
from monitor.result_types.analysis import SubtrialResult

_WIDEST_MATRIX = 7


def by_lender(unblinded: UnblindedLook, caption: str, cell: Callable[[SubtrialResult, str], str], note: str) -> Table:
    """A matrix where it fits a page; otherwise a list for each subtrial, its heaviest lenders first."""
    results = unblinded.evaluable
    if len(results) <= _WIDEST_MATRIX:
        rows = [[one.id, *(NOTHING if other is one else cell(one, other.id) for other in results)] for one in results]
        return Table(caption, ["Borrower \\ lender", *(result.id for result in results)], rows, note)
    rows = [
        [one.id, "; ".join(f"{name}: {cell(one, name)}" for name in sorted(one.weights, key=lambda k: -one.weights[k]))]
        for one in results
    ]
    return Table(caption, ["Borrower", "Lenders, heaviest first"], rows, note, "text")


def _borrowed(result: SubtrialResult) -> str:
    borrowed = result.patients_borrowed or 0
    return number(borrowed, 0) + (", more than it has" if borrowed > result.informed_by else "")


def borrowing(unblinded: UnblindedLook) -> Section:
    return Section("Borrowing", list(for_each_dose(unblinded, _of_one_dose)))


def _of_one_dose(unblinded: UnblindedLook) -> list[Block]:
    if len(unblinded.evaluable) < 2:
        return [Paragraph("Nothing was borrowed: that takes at least two evaluable subtrials.")]
    blocks: list[Block] = [
        Paragraph(
            "The distance between two subtrials runs from 0, where their own results agree fully, to 1, where they do "
            "not overlap at all. Each subtrial gives most weight to its nearest neighbours, but takes little from a "
            "distant one, even if that has all the weight."
        )
    ]
    if unblinded.analysis.method is not Method.DISCREPANCY:
        name = wording.METHOD_NAMES[unblinded.analysis.method]
        blocks.append(Paragraph(f"This trial's deciding method is {name}; the weights are those of Discrepancy."))
    blocks.append(
        by_lender(
            unblinded,
            "Weight (and distance)",
            lambda result, lender: f"{result.weights[lender]:.2f} ({result.distances[lender]:.2f})",
            "Each borrower's weights add up to 1.",
        )
    )
    rows = [[result.id, f"{result.informed_by:,}", _borrowed(result)] for result in unblinded.evaluable]
    units = f"{unblinded.endpoint.terms.unit}s"
    note = f"The gain in precision, as a number of extra {units}. It is negative where disagreement adds doubt."
    blocks.append(Table(f"{units.capitalize()} borrowed", ["Subtrial", "Its own", "Borrowed"], rows, note))
    return blocks
