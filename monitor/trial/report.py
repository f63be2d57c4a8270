"""Writing a look's reports again."""

from monitor.access.handle import Trial, reading, require
from monitor.access.principal import Right
from monitor.access.sharing import require_report_access
from monitor.service.pdf_copies import write_pdfs
from monitor.service.publishing import Reports, issue_reports


def report(trial: Trial, look: int | None = None, *, pdf: bool = False) -> Reports:
    """Write a look's reports again from its stored results; by default the latest look's.

    Deleted files come back. Where the text now differs from an issued file, it is issued beside it as a new version.
    With `pdf`, each report is also written as a PDF beside its page; that needs the `pdf` extra.
    """
    require(trial, Right.RUN_LOOKS)
    with reading(trial) as log:
        number = log.completed_look(look).number
    require_report_access(trial.folder)
    reports = issue_reports(trial, number, again=True)
    return write_pdfs(trial, reports) if pdf else reports
