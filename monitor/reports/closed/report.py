"""The closed report: the answer on its first page, and the evidence after it."""

from monitor.reports import wording
from monitor.reports.blocks import Page, render
from monitor.reports.closed.borrowing import borrowing
from monitor.reports.closed.conduct import conduct
from monitor.reports.closed.decision_page import decision_page
from monitor.reports.closed.dossier import Dossier
from monitor.reports.closed.efficacy import efficacy
from monitor.reports.closed.provenance import provenance
from monitor.reports.closed.robustness import robustness
from monitor.reports.closed.safety import safety


def closed_report(dossier: Dossier) -> str:
    look = dossier.completed.look
    harms, harms_in_brief = safety(dossier)
    page = Page(
        trial=dossier.protocol.trial.title,
        heading=f"{wording.look_title(dossier.completed.number, look)}: recommendations",
        marking="Closed report: unblinded, for the committee only",
        dateline=f"Data cut-off {wording.day(wording.cut_off(look, dossier.protocol))}",
        sections=[
            efficacy(dossier),
            borrowing(dossier),
            robustness(dossier),
            harms,
            conduct(dossier),
            provenance(dossier),
        ],
        confidential=True,
    )
    return render(page, "closed.html", decision=decision_page(dossier, harms_in_brief))
