"""Files dropped in inbox/: each is loaded once it has stopped growing, then filed as accepted or refused."""

import stat
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, count
from pathlib import Path

from monitor.access.folders import make_folders, sole_worker
from monitor.access.handle import Trial
from monitor.access.layout import ACCEPTED, INBOX, REFUSED
from monitor.access.refusals import refusals_recorded
from monitor.access.sharing import is_for_inbox_owner, may_empty_inbox, require_report_access, write_in_folder
from monitor.common import limits
from monitor.common.errors import MonitorError, Refused, describe_failure, refusal
from monitor.common.files import typed_text
from monitor.common.labels import printable, tidy
from monitor.intake.sources import file_source
from monitor.service.loading import Reconciliation, Request, record_exports
from monitor.store.seals import KeyRefused

_UNFINISHED = (".part", ".partial", ".tmp", ".crdownload", ".filepart")
_REASON = ".reason.txt"
_LONGEST_REASON = 2000  # characters
_REASON_KEEPS_SECONDS = 3600
_GLANCE_SECONDS = 0.1
_LONGEST_STEM = 50  # characters, which leaves room for the reasons' suffix even in four-byte ones


@dataclass
class Delivery:
    """Where the inbox's files now are, and what their loads said aloud."""

    accepted: list[str] = field(default_factory=list)
    refused: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def empty_inbox(trial: Trial, settle_seconds: float, stopping: Callable[[], bool]) -> Delivery:
    """A crash between a load and its filing does no harm: loading the file again changes no record."""
    delivery = Delivery()
    # A service that can run no look must fail aloud, and not pass for one with nothing to do.
    require_report_access(trial.folder)
    make_folders(trial)
    if not may_empty_inbox(trial.folder):
        delivery.notices.append(f"{trial.folder / INBOX} is not shared with this account, and is left for the service.")
        return delivery
    with sole_worker(trial, "inbox"):
        delivery.notices += _expire_reasons(trial.folder)
        delivered = _delivered(trial.folder / INBOX)
        delivery.notices += [
            f"inbox/{printable(path.name)} is a folder or a link, and is not read. Put the files themselves in inbox/."
            for path in delivered
            if path.is_symlink() or path.is_dir()
        ]
        delivery.notices += [
            f"inbox/{printable(path.name)} is a reason, and waits for {printable(path.name[: -len(_REASON)])}."
            for path in delivered
            if _is_reason(path) and not path.with_name(path.name[: -len(_REASON)]).exists()
        ]
        settled = dict(_settled(delivered, settle_seconds))
        for path, signature in settled.items():
            if _is_reason(path) or stopping() or _signature(path) != signature:
                continue
            reason = _reason_beside(path)
            if reason and _signature(reason) != settled.get(reason):
                continue  # It is still being written.
            if is_for_inbox_owner(trial.folder, path) or (reason and is_for_inbox_owner(trial.folder, reason)):
                name = printable(path.name)
                delivery.notices.append(f"inbox/{name} cannot be read by this account, and is left for the service.")
                continue
            try:
                loaded = _load(trial, path, reason)
            except KeyRefused:
                raise  # The file is not at fault, so it waits.
            except Refused as refused:
                if _signature(path) == signature:
                    filed = _free_name(trial.folder / REFUSED, path)
                    write_in_folder(trial.folder, f"{REFUSED}/{filed.name}.reasons.txt", f"{_reasons(refused)}\n")
                    delivery.refused.append(_file_away(path, reason, filed))
                continue
            delivery.notices += loaded.notices
            if _signature(path) == signature:
                delivery.accepted.append(_file_away(path, reason, _free_name(trial.folder / ACCEPTED, path)))
    return delivery


def _reasons(refused: Refused) -> str:
    return "\n".join(printable(str(problem)) for problem in refused.problems)


def _is_reason(path: Path) -> bool:
    return path.name.endswith(_REASON) and len(path.name) > len(_REASON)


def _reason_beside(path: Path) -> Path | None:
    """For week.csv, that is week.csv.reason.txt."""
    reason = path.with_name(path.name + _REASON)
    return reason if _signature(reason) else None


def _expire_reasons(folder: Path) -> list[str]:
    """A reason whose file never came would excuse any later file of that name, even for a changed arm."""
    notices = []
    for reason in filter(_is_reason, _delivered(folder / INBOX)):
        name = reason.name[: -len(_REASON)]
        written = _signature(reason)
        if written and _arrival(reason.with_name(name)) - written[0] / 1e9 > _REASON_KEEPS_SECONDS:
            reason.rename(_free_name(folder / REFUSED, reason.with_name(f"{reason.name}.expired")))
            found = f"inbox/{printable(reason.name)} is too old to be the reason for {printable(name)}"
            notices.append(f"{found}, and is now in {REFUSED}. Write a reason within the hour before its file comes.")
    return notices


def _arrival(path: Path) -> float:
    """At the earliest now, if it has yet to come. A copy may keep its time of writing, but not its ctime."""
    try:
        found = path.lstat()
    except OSError:
        return time.time()
    return max(found.st_mtime, found.st_ctime)


def _read_reason(path: Path) -> str:
    reason = tidy(typed_text(path, limits.MEGABYTE))
    if not 0 < len(reason) <= _LONGEST_REASON:
        found = f"has {len(reason):,} characters" if reason else "is empty"
        raise refusal(path, f"{found}. Say why values change, in up to {_LONGEST_REASON:,} characters.")
    return reason


def _file_away(path: Path, reason: Path | None, filed: Path) -> str:
    """The reason goes first: left behind by a crash, it would excuse the next file of that name."""
    if reason:
        reason.rename(filed.with_name(filed.name + _REASON))
    return str(path.rename(filed))


def _load(trial: Trial, path: Path, reason: Path | None) -> Reconciliation:
    with refusals_recorded(trial, "load", files=[printable(path.name)], inbox=True):
        try:
            return record_exports(
                trial, [file_source(path)], Request(_read_reason(reason) if reason else "", by_rule=True)
            )
        except (MonitorError, OSError):  # A refusal, or trouble that is not this file's.
            raise
        except Exception as error:  # One bad file must never stop the service.
            raise refusal(path, describe_failure(error)) from None


def _signature(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        found = path.lstat()
        return (found.st_mtime_ns, found.st_size) if stat.S_ISREG(found.st_mode) else None
    return None


def _delivered(inbox: Path) -> list[Path]:
    return [
        path
        for path in sorted(inbox.iterdir())
        if path.name[0] not in ".~"
        and path.suffix.lower() not in _UNFINISHED
        and f"{INBOX}/{path.name}" not in (ACCEPTED, REFUSED)
    ]


def _settled(paths: list[Path], seconds: float) -> list[tuple[Path, tuple[int, int]]]:
    """The files, oldest first, after waiting until each would have been unchanged for `seconds`."""
    seen = sorted((signature, path) for path in paths if (signature := _signature(path)))
    if seen:
        youngest = time.time() - seen[-1][0][0] / 1e9
        time.sleep(max(_GLANCE_SECONDS, min(seconds, seconds - youngest)))
    return [(path, signature) for signature, path in seen]


def _free_name(folder: Path, path: Path) -> Path:
    stem = path.stem[:_LONGEST_STEM]
    suffix = path.suffix[:9]
    whole = [path.name] if len(path.name.encode(errors="replace")) < 200 else []
    names = chain(whole, (f"{stem}-{number}{suffix}" for number in count(2)))
    return next(folder / name for name in names if not (folder / name).exists())
