"""Reading, exporting and checking the audit trail."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass

from monitor.access.handle import Trial, reading, require, writing
from monitor.access.principal import Right
from monitor.common.errors import Problem, Unavailable, VerificationFailed, refusal
from monitor.common.files import PathLike, as_paths
from monitor.common.labels import quoted
from monitor.common.phrasing import command, option
from monitor.common.spreadsheet import safe_csv
from monitor.protocol.vocabulary import Act, ExportFormat, chosen
from monitor.result_types.trail import AuditEvent
from monitor.service.publishing import UNREADABLE, file_digest, looks_without_reports, unrecorded_pages
from monitor.store.keys import read_public_key
from monitor.store.reader import Reader
from monitor.store.seals import SealCheck, check_seals, is_sealed
from monitor.store.verify import missing_guards, trail_problems


@dataclass(frozen=True)
class Verification:
    """`head` is the last event's hash. Keep it outside the trial, and give it as the `anchor` of a later check.

    `signed_from` is the first event that a given public key signed.
    """

    ok: bool
    events: int
    head: str
    problems: tuple[Problem, ...]
    notices: tuple[str, ...] = ()
    signed_from: int | None = None


def audit_events(trial: Trial, *, closed: bool = False) -> list[AuditEvent]:
    """The whole trail. With `closed` it unblinds, and that viewing is recorded first."""
    require(trial, Right.READ_TRAIL)
    if closed:
        require(trial, Right.READ_CLOSED)
        with writing(trial) as log:
            log.append(Act.VIEWING, {"what": "the closed audit trail"})
    with reading(trial) as log:
        return log.events(closed=closed)


def audit_export(trial: Trial, *, format: str = "csv", closed: bool = False) -> str:
    """The trail as "csv", which is safe to open in a spreadsheet, or as "jsonl", which is exact."""
    require(trial, Right.READ_TRAIL)
    kind = chosen(ExportFormat, format, option("format"))
    rows = [
        {name: value for name, value in asdict(event).items() if value is not None}
        for event in audit_events(trial, closed=closed)
    ]
    if kind is ExportFormat.JSONL:
        return "".join(json.dumps(row) + "\n" for row in rows)
    return safe_csv([*rows[:1], *(row.values() for row in rows)])


def audit_verify(
    trial: Trial, *, anchor: str | None = None, public_key: PathLike | Sequence[PathLike] | None = None
) -> Verification:
    """Check that the chain is whole, and that the stored rows and report files are those it recorded.

    With `public_key`, a file or several, check also that every transaction since the first signed one is signed.
    """
    require(trial, Right.READ_TRAIL)
    if anchor is not None:
        anchor = anchor.strip().lower()
        if not re.fullmatch("[0-9a-f]{12,64}", anchor):
            raise refusal(
                option("anchor"), f"found {quoted(anchor)}. Give a report's chain head, or its first 12 characters."
            )
    trusted = {} if public_key is None else {read_public_key(file): file for file in as_paths(public_key)}
    try:
        with reading(trial) as log:
            problems = trail_problems(log.connection, anchor)
            seals = check_seals(log.connection, trusted) if trusted else _unchecked_seals(log)
            problems += seals.problems
            events, head = log.head()
            files = list(_file_problems(trial, log))
            guards = missing_guards(log.connection)
    except VerificationFailed as damage:
        return Verification(False, 0, "", (Problem("database", str(damage)),))
    if files:
        # A runner may be between replacing an index page and recording it; the write lock waits for that.
        with suppress(Unavailable), writing(trial) as log:
            files = list(_file_problems(trial, log))
    notices = (f"Guards against change were removed, changed or switched off: {', '.join(guards)}.",) if guards else ()
    return Verification(
        not problems and not files,
        events,
        str(head),
        (*problems, *files),
        (*notices, *seals.notices),
        seals.signed_from,
    )


def _unchecked_seals(log: Reader) -> SealCheck:
    if not is_sealed(log.connection):
        return SealCheck()
    return SealCheck(notices=[f"The trail is signed, but signatures are checked only with {option('public_key')}."])


def _file_problems(trial: Trial, log: Reader) -> Iterator[Problem]:
    # A crash can come between replacing an index and recording it. The owed run replaces it again, unread.
    index_is_owed = bool(looks_without_reports(log))
    for page in log.issued_pages():
        if index_is_owed and page.subject.startswith("index "):
            continue
        try:
            digest = file_digest(trial.folder / str(page.path))
        except Unavailable:
            yield Problem(page.path, UNREADABLE)
            continue
        except (OSError, ValueError):
            yield Problem(page.path, "cannot be read, so it cannot be checked. Check the disk, and that it is a file.")
            continue
        if digest is None:
            yield Problem(page.path, f"is missing. {command('report')} brings it back.")
        elif digest != page.sha256:
            yield Problem(page.path, f"was altered. Move it away; {command('report')} brings back the issued one.")
    for path in unrecorded_pages(trial, log):
        yield Problem(path, "is named like an issued page, but the trail has no record of it. Move it away.")
