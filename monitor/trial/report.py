"""Writing a look's reports again."""

from pathlib import Path

from monitor.access.handle import Trial, reading, require
from monitor.access.principal import Right
from monitor.access.sharing import require_report_access
from monitor.common.errors import refusal
from monitor.common.files import PathLike
from monitor.common.phrasing import option
from monitor.reports.pdf_password import read_password
from monitor.service.pdf_copies import write_pdfs
from monitor.service.publishing import Reports, issue_reports


def report(
    trial: Trial, look: int | None = None, *, pdf: bool = False, password_file: PathLike | None = None
) -> Reports:
    """Write a look's reports again from its stored results; by default the latest look's.

    Deleted files come back. Where the text now differs from an issued file, it is issued beside it as a new version.
    With `pdf`, each report is also written as a PDF beside its page; that needs the `pdf` extra.
    With `password_file` too, the PDFs are encrypted with the password in it.
    """
    require(trial, Right.RUN_LOOKS)
    if password_file is not None and not pdf:
        raise refusal(option("password_file"), f"encrypts only PDFs. Add {option('pdf')}.")
    password = None if password_file is None else read_password(Path(password_file))
    with reading(trial) as log:
        number = log.completed_look(look).number
    require_report_access(trial.folder)
    reports = issue_reports(trial, number, again=True)
    return write_pdfs(trial, reports, password) if pdf else reports
