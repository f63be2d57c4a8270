"""PDF copies of issued pages. The page stays the record: the trail keeps a copy's digest, and not its content."""

import hashlib
from dataclasses import replace
from pathlib import Path

from monitor.access.handle import Trial, reading, writing
from monitor.access.sharing import write_in_folder
from monitor.protocol.vocabulary import Act
from monitor.reports.pdf import as_pdf
from monitor.reports.pdf_password import with_password
from monitor.service.publishing import Reports


def write_pdfs(trial: Trial, reports: Reports, password: str | None = None) -> Reports:
    """`reports` must have just been issued, so that their pages are those of today's templates."""
    paths = [Path(path).relative_to(trial.folder).as_posix() for path in (reports.open, reports.closed)]
    with reading(trial) as log:
        issued = {page.path: page for page in log.issued_pages()}
        # The stored text, since anyone who can write in the folder can change the file.
        texts = {path: log.page_text(issued[path]) for path in paths}
    # Both are made before either is written, and outside the write lock, which the service would wait for.
    pdfs = {path: as_pdf(text) for path, text in texts.items()}
    details: dict[str, object] = {"look": reports.look}
    if password is not None:
        pdfs = {path: with_password(content, password) for path, content in pdfs.items()}
        details["encrypted"] = True
    written = []
    for page, content in pdfs.items():
        name = Path(page).with_suffix(".pdf").as_posix()
        digest = hashlib.sha256(content).hexdigest()
        with writing(trial) as log:
            log.append(Act.REPORT, {**details, "files": [name], "pdf_of": page, "sha256": digest})
            write_in_folder(trial.folder, name, content)
        written.append(str(trial.folder / name))
    return replace(reports, pdfs=tuple(written))
