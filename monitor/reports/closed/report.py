"""The closed report: the answer on its first page, and the evidence after it."""

from monitor.reports import wording
from monitor.reports.blocks import Page, render
from monitor.reports.closed.borrowing import borrowing
from monitor.reports.closed.conduct import conduct
from monitor.reports.closed.decision_page import decision_page
from monitor.reports.closed.efficacy import efficacy
from monitor.reports.closed.provenance import provenance
from monitor.reports.closed.robustness import robustness
from monitor.reports.closed.safety.section import appendix, safety
from monitor.reports.closed.secondary import secondary_endpoints
from monitor.reports.closed.unblinded import UnblindedLook


def closed_report(unblinded: UnblindedLook) -> str:
    look = unblinded.completed.look
    marking = "unblinded" if unblinded.protocol.randomised else "results"
    page = Page(
        trial=unblinded.protocol.trial.title,
        heading=f"{wording.look_title(unblinded.completed.number, look)}: recommendations",
        marking=f"Closed report: {marking}, for the committee only",
        dateline=f"Data cut-off {wording.day(unblinded.cut_off)}",
        sections=[
            safety(unblinded),
            efficacy(unblinded),
            *secondary_endpoints(unblinded),
            borrowing(unblinded),
            robustness(unblinded),
            conduct(unblinded),
            provenance(unblinded),
            *appendix(unblinded),
        ],
        confidential=True,
    )
    return render(page, "closed.html", decision=decision_page(unblinded))
