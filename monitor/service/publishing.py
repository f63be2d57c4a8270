"""Issuing pages. A file is complete on disk before its record commits, and an issued one is never replaced."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from monitor.access.folders import make_folders
from monitor.access.handle import Trial, reading, writing
from monitor.access.layout import CLOSED_REPORTS, LETTERS, OPEN_REPORTS, PAGE_FOLDERS
from monitor.access.sharing import HOW_TO_SHARE, write_in_folder
from monitor.common.errors import Unavailable, VerificationFailed
from monitor.common.files import remove_partial_files
from monitor.common.garbage_collection import collector_paused
from monitor.protocol.vocabulary import Act
from monitor.service.signatures import Kind
from monitor.store.chain import sha256
from monitor.store.reader import IssuedPage, Reader
from monitor.store.verify import trail_problems
from monitor.store.writer import Writer

_AUDIENCES = {Kind.OPEN: OPEN_REPORTS, Kind.CLOSED: CLOSED_REPORTS}
UNREADABLE = (
    "cannot be read by this account, so it cannot be checked. Run this as the file's owner or, if this account is "
    f"unblinded, {HOW_TO_SHARE}."
)
_PAGE_NAME = re.compile(r"(?:look-[0-9]+-(?:open|closed)|letter-look-[0-9]+|index)(?:-v[0-9]+)?\.html")


@dataclass(frozen=True)
class Reports:
    """Where a look's reports are. `pdfs` has the open and the closed PDF, where they were asked for."""

    look: int
    final: bool
    open: str
    closed: str
    pdfs: tuple[str, ...] = ()


def looks_without_reports(log: Reader) -> list[int]:
    issued = {page.subject for page in log.issued_pages()}
    return [summary.look for summary in log.look_summaries() if Kind.CLOSED.subject(summary.look) not in issued]


def letter_is_owed(log: Reader) -> bool:
    latest = log.decisions()[-1:]
    if not latest:
        return False
    since = (event.details for event in log.events(Act.REPORT, after=latest[0].event))
    # Release 0.1.0 recorded no file where an older one had the same text, so its newest may say something else.
    return not any("letter" in said and said["files"] for said in since)


@collector_paused()
def issue_reports(trial: Trial, number: int, *, again: bool = False) -> Reports:
    from monitor.reports.closed.report import closed_report
    from monitor.reports.open_report import open_report
    from monitor.service.report_inputs import report_inputs

    with reading(trial) as log:
        blinded, unblinded = report_inputs(log, number)
    texts = {Kind.OPEN: open_report(blinded), Kind.CLOSED: closed_report(unblinded)}
    if again:
        _require_sound_records(trial, texts.values())
    with writing(trial) as log:
        first = number in looks_without_reports(log)
        folders = _ReportFolders(trial, log)
        paths = [
            folders.issue(audience.subject(number), f"{folder}/look-{number:02}-{audience}", texts[audience])
            for audience, folder in _AUDIENCES.items()
        ]
        folders.update_indexes()
        if again or folders.added:
            log.add_reports(folders.added, {"look": number, "first": first, "restored": folders.restored})
    open_page, closed_page = (str(trial.folder / path) for path in paths)
    return Reports(number, unblinded.analysis.thresholds.final, open_page, closed_page)


def _require_sound_records(trial: Trial, texts: Iterable[str]) -> None:
    """A page may differ from the issued one because of a new release, but never because of an altered record."""
    with reading(trial) as log:
        differs = not set(map(sha256, texts)) <= {page.sha256 for page in log.issued_pages()}
        if differs and (problems := trail_problems(log.connection)):
            restore_missing_pages(trial, log)
            raise VerificationFailed(f"No new version was issued, because the trail does not verify: {problems[0]}")


def issue_letter(trial: Trial) -> str:
    """New decisions always get a new file, so the newest letter is the one in force, whatever earlier ones said."""
    from monitor.reports.letter import sponsor_letter

    with writing(trial) as log:
        decisions = log.decisions()
        number = decisions[-1].look
        subject = Kind.LETTER.subject(number)
        if not letter_is_owed(log):  # Another process was first.
            return str(trial.folder / [page.path for page in log.issued_pages() if page.subject == subject][-1])
        folders = _ReportFolders(trial, log)
        text = sponsor_letter(log.protocol(), decisions, log.completed_look(number).look)
        path = folders.add_version(subject, f"{LETTERS}/letter-look-{number:02}", text)
        log.add_reports(folders.added, {"letter": number, "restored": folders.restored})
    return str(trial.folder / path)


def restore_missing_pages(trial: Trial, log: Reader) -> list[str]:
    make_folders(trial)
    missing = [page for page in log.issued_pages() if not (trial.folder / page.path).exists()]
    for page in missing:
        write_in_folder(trial.folder, page.path, log.page_text(page))
    return [page.path for page in missing]


def pages_on_disk(trial: Trial) -> list[str]:
    """The files that bear the name of an issued page."""
    folders = (trial.folder / name for name in PAGE_FOLDERS if os.access(trial.folder / name, os.R_OK))
    found = (path for folder in folders for path in folder.glob("*.html") if _PAGE_NAME.fullmatch(path.name))
    return sorted(path.relative_to(trial.folder).as_posix() for path in found)


def unrecorded_pages(trial: Trial, log: Reader) -> list[str]:
    """Those of work still owed are left out: a crash leaves them, and the next run records them."""
    owed = [f"/look-{number:02}-" for number in looks_without_reports(log)]
    if owed:
        owed.append("/index.")
    if letter_is_owed(log):
        owed.append("/letter-")
    recorded = {page.path for page in log.issued_pages()}
    return [path for path in pages_on_disk(trial) if path not in recorded and not any(part in path for part in owed)]


def file_digest(path: Path) -> str | None:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except FileNotFoundError:
        return None
    except PermissionError:
        raise Unavailable(f"{path} {UNREADABLE}") from None


class _ReportFolders:
    """The report folders, while the write lock keeps other issuers out."""

    def __init__(self, trial: Trial, log: Writer) -> None:
        self._trial = trial
        self._log = log
        self._issued = log.issued_pages()
        self.added: list[tuple[str, str, str]] = []
        for name in PAGE_FOLDERS:
            remove_partial_files(trial.folder / name)
        self.restored = restore_missing_pages(trial, log)

    def issue(self, subject: str, stem: str, text: str) -> str:
        """Only the newest version is used again, since that is the one which readers are given."""
        digest = sha256(text)
        newest = next((page for page in reversed(self._issued) if page.subject == subject), None)
        if newest and newest.sha256 == digest == file_digest(self._trial.folder / newest.path):
            return newest.path
        return self.add_version(subject, stem, text)

    def add_version(self, subject: str, stem: str, text: str) -> str:
        recorded = {page.path for page in self._issued}
        unused = (path for path in _versions(stem) if path not in recorded)
        # An unrecorded file with this very text is what a crash left just before its record.
        path = next(path for path in unused if file_digest(self._trial.folder / path) in (None, sha256(text)))
        self._add(subject, path, text)
        return path

    def update_indexes(self) -> None:
        from monitor.reports.index import index_page

        looks = [self._log.completed_look(summary.look) for summary in self._log.look_summaries()]
        for audience, folder in _AUDIENCES.items():
            issues = [
                (completed.number, completed.look, Path(page.path).name)
                for completed in looks
                for page in self._issued
                if page.subject == audience.subject(completed.number)
            ]
            path = f"{folder}/index.html"
            text = index_page(self._log.protocol(), audience, issues)
            recorded = next((page.sha256 for page in self._issued if page.path == path), None)
            # An outdated index is replaced unread, since it may date from before the folder was shared.
            if recorded != sha256(text) or recorded != file_digest(self._trial.folder / path):
                self._add(f"index {audience}", path, text)

    def _add(self, subject: str, path: str, text: str) -> None:
        self._log.require_key()
        write_in_folder(self._trial.folder, path, text)
        self.added.append((subject, path, text))
        self._issued.append(IssuedPage(0, subject, path, sha256(text)))


def _versions(stem: str) -> Iterator[str]:
    yield f"{stem}.html"
    yield from (f"{stem}-v{version}.html" for version in count(2))
