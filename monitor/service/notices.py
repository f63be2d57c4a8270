"""Email notices: who is owed which, and when to try. docs/notices.md gives the rules.

They carry no result, and are worked out from the trail, so an outage delays them but loses none.
"""

import math
import threading
import time
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

from monitor.access.folders import sole_worker
from monitor.access.handle import Trial, reading, writing
from monitor.common.errors import describe_failure
from monitor.common.phrasing import command
from monitor.protocol.plan import Notices
from monitor.protocol.vocabulary import Act
from monitor.result_types.trail import AuditEvent
from monitor.service import mail
from monitor.service.mail import Fate, Receipt
from monitor.store.reader import Reader

_MOST_UNCONFIRMED = 2  # Each of them has probably arrived.
_MOST_DELAYS_RECORDED = 5
_FAILURE_SHOWN_FOR = timedelta(days=7)
_FIRST_PAUSE_SECONDS = 60
_LONGEST_PAUSE_SECONDS = 1800
_WILL_RETRY = f"A notice could not be sent, and {command('run')} will try again."
_LEFT = f"The mail server is slow, or another process is using it. {command('run')} will send the notices left."


@dataclass(frozen=True)
class _Patience:
    """In seconds: how long the caller waits for its turn and for the sending, and how late a message may begin."""

    turn: float
    sending: float
    last_start: float
    timeouts: mail.Timeouts


# A command's process is about to end, so it must give up in time to record what happened. The service can let the
# sending run on beside its next rounds.
_COMMAND = _Patience(turn=5, sending=60, last_start=10, timeouts=mail.Timeouts(command=15, message=30))
_SERVICE = _Patience(turn=1, sending=2, last_start=math.inf, timeouts=mail.RFC_TIMEOUTS)


@dataclass(frozen=True)
class _Attempt:
    fate: Fate
    why: str
    at: datetime
    setup: object


@dataclass
class _Notice:
    """`attempts` are by recipient, oldest first. Nothing more is owed to those in `settled`."""

    event: AuditEvent
    subject: str
    body: str
    attempts: defaultdict[str, list[_Attempt]] = field(default_factory=lambda: defaultdict(list))
    settled: set[str] = field(default_factory=set)

    def unreached(self, settings: Notices) -> list[str]:
        """A signature names the people to whom it releases a document. The rest go to the protocol's list."""
        named = self.event.details.get("notify")
        recipients = mail.mailboxes(settings) if named is None else dict.fromkeys(map(mail.mailbox, named))
        return [recipient for recipient in recipients if recipient not in self.settled]

    def tries(self, recipient: str, settings: Notices) -> list[_Attempt]:
        """What another server said, or said to another sender, no longer counts."""
        return [attempt for attempt in self.attempts[recipient] if attempt.setup == _setup(settings)]

    def given_up(self, recipient: str, settings: Notices) -> bool:
        return _ends_trying([attempt.fate for attempt in self.tries(recipient, settings)])


def _ends_trying(fates: list[Fate]) -> bool:
    refused = Fate.ADDRESS_REFUSED in fates or Fate.MESSAGE_REFUSED in fates
    return refused or fates.count(Fate.UNCONFIRMED) >= _MOST_UNCONFIRMED


def _setup(settings: Notices) -> object:
    return (settings.host, settings.port, settings.security, settings.sender)


def undelivered_notices(log: Reader) -> list[str]:
    """A line for `status` about each notice that has not reached everyone, and each cause of that."""
    settings = log.protocol().notices
    if settings is None:
        return []
    return [line for notice in _open_notices(log) for line in _status_lines(notice, settings)]


def _status_lines(notice: _Notice, settings: Notices) -> list[str]:
    recipients_by_cause: dict[tuple[str, str], list[str]] = defaultdict(list)
    for recipient in notice.unreached(settings):
        tries = notice.tries(recipient, settings)
        state = "given up" if notice.given_up(recipient, settings) else "not yet sent"
        cause = f" {tries[-1].at:%Y-%m-%d %H:%M} UTC: {tries[-1].why}" if tries else ""
        recipients_by_cause[state, cause].append(recipient)
    return [
        f"The notice that {notice.subject}: {state}, for {', '.join(recipients)}.{cause}"
        for (state, cause), recipients in recipients_by_cause.items()
    ]


def _open_notices(log: Reader) -> list[_Notice]:
    """Those that have not reached everyone. Only what happened while the protocol asked for notices counts."""
    notices: dict[int, _Notice] = {}
    versions: dict[int, Notices] = {}
    settings = None
    for event in log.events(
        Act.PROTOCOL, Act.REPORT, Act.FAILURE, Act.PULL_FAILURE, Act.REFUSAL, Act.SIGNATURE, Act.NOTICE
    ):
        details = event.details
        if event.kind == Act.PROTOCOL:
            if settings := log.protocol(details["version"]).notices:
                versions[details["version"]] = settings
        elif event.kind == Act.NOTICE and "receipts" in details:
            _apply_receipts(notices, event, versions[details["protocol_version"]])
        elif event.kind == Act.NOTICE:  # Release 0.1.0 recorded no receipts, and meant that the notice was done with.
            notices.pop(details["about"], None)
        elif settings and (words := _words(event)):
            notices[event.number] = _Notice(event, *words)
        # A finished notice is dropped at once, so that it is not owed to someone whom a later amendment adds.
        if settings and event.kind in (Act.PROTOCOL, Act.NOTICE):
            notices = {number: notice for number, notice in notices.items() if notice.unreached(settings)}
    return list(notices.values())


def _apply_receipts(notices: dict[int, _Notice], event: AuditEvent, settings: Notices) -> None:
    details = event.details
    notice = notices.get(details["about"])
    if notice is None:  # A sender in another folder, or an amendment, finished it first.
        return
    for recipient, receipt in details["receipts"].items():
        if receipt["fate"] == Fate.SENT:
            notice.settled.add(recipient)
            for other in notices.values():
                _review_failure(other, recipient, event.time, settings)
        else:
            attempt = _Attempt(Fate(receipt["fate"]), receipt["why"], event.time, _setup(settings))
            notice.attempts[recipient].append(attempt)


def _review_failure(notice: _Notice, recipient: str, reached_at: datetime, settings: Notices) -> None:
    """Mail has reached this recipient, so whatever stopped an earlier notice has been mended."""
    if not notice.given_up(recipient, settings):
        return
    last = notice.tries(recipient, settings)[-1]
    if last.fate == Fate.ADDRESS_REFUSED:
        notice.attempts[recipient].clear()
    elif reached_at - last.at >= _FAILURE_SHOWN_FOR:
        notice.settled.add(recipient)


def _words(event: AuditEvent) -> tuple[str, str] | None:
    details = event.details
    if event.kind == Act.REPORT and details.get("first"):
        return f"the reports of look {details['look']} are ready", "They are in the trial's reports folder."
    if event.kind == Act.SIGNATURE and details["notify"]:
        what = "committee's letter after" if details["kind"] == "letter" else "closed report of"
        return f"the {what} look {details['look']} is released", "Log in to the trial's portal to read it."
    if event.kind == Act.FAILURE and details["attempt"] == 1:
        return "a look failed", f"It will be retried. {command('status')} shows the cause."
    if event.kind == Act.PULL_FAILURE and details["attempt"] == 1:
        body = f"No record changed, and looks use the data on record. {command('status')} shows the cause."
        return "a pull from REDCap failed", f"{body} No more is sent about pulls until one has succeeded."
    if event.kind == Act.REFUSAL and details.get("inbox"):
        return "a file was refused", f"{', '.join(details['files'])} is in inbox/refused, with the reasons beside it."
    return None


@dataclass(frozen=True)
class _Owed:
    """One notice to some recipients, under one version of the protocol."""

    notice: _Notice
    recipients: list[str]
    settings: Notices
    version: int
    title: str

    def identities(self) -> set[object]:
        return {_identity(self.notice, recipient, self.settings) for recipient in self.recipients}

    def message(self) -> mail.Message:
        event = self.notice.event
        subject = f"{self.title}: {self.notice.subject}"
        body = f"{subject}.\n\n{self.notice.body}\n\nAudit event {event.number}: {event.hash}\n"
        return mail.Message(event.hash[:32], event.time, subject, body)


def _identity(notice: _Notice, recipient: str, settings: Notices) -> object:
    return (notice.event.hash, recipient, _setup(settings))


def _owed(trial: Trial, tried: set[object]) -> list[_Owed]:
    """First tries come before retries, so that a recipient at whom the server stalls cannot keep mail from others."""
    with reading(trial) as log:
        protocol = log.protocol()
        if (settings := protocol.notices) is None:
            return []
        version = log.protocol_version()
        notices = _open_notices(log)
    first_tries: list[_Owed] = []
    retries: list[_Owed] = []
    for notice in notices:
        recipients = [
            recipient
            for recipient in notice.unreached(settings)
            if not notice.given_up(recipient, settings) and _identity(notice, recipient, settings) not in tried
        ]
        again = [recipient for recipient in recipients if _was_named(notice.tries(recipient, settings))]
        if new := [recipient for recipient in recipients if recipient not in again]:
            first_tries.append(_Owed(notice, new, settings, version, protocol.trial.title))
        if again:
            retries.append(_Owed(notice, again, settings, version, protocol.trial.title))
    return first_tries + retries


def _was_named(tries: list[_Attempt]) -> bool:
    """An outage is not held against a notice, so that those it kept waiting go in their order."""
    return any(attempt.fate != Fate.UNAVAILABLE for attempt in tries)


class _Sending(threading.Thread):
    """One pass over what is owed. It is a thread so that the caller can stop waiting, whatever the server does."""

    def __init__(self, trial: Trial, patience: _Patience, owed: set[object], pause: float = 0) -> None:
        super().__init__(name="notices", daemon=True)
        self.warnings: list[str] = []
        self.owed = owed
        self.pause = pause
        self.next_try = math.inf
        self._trial = trial
        self._patience = patience
        self._last_start = time.monotonic() + patience.last_start
        self._has_turn = threading.Event()

    def start_and_wait(self) -> None:
        self.start()
        if self._has_turn.wait(self._patience.turn):
            self.join(self._patience.sending)

    def leave(self) -> None:
        """Begin no further message: the process may end in the middle of it."""
        self._last_start = -math.inf

    def run(self) -> None:
        try:
            with sole_worker(self._trial, "notices"):
                self._has_turn.set()
                self._send_all()
        except Exception as error:  # Nobody else would catch it, and its traceback would be printed.
            self._warn(f"{_WILL_RETRY} {describe_failure(error)}")
        finally:
            self.next_try = time.monotonic() + self.pause
            self._has_turn.set()

    def _send_all(self) -> None:
        tried: set[object] = set()
        # The trail is read again for each message, since an amendment or a new notice may have come meanwhile.
        while waiting := _owed(self._trial, tried):
            if time.monotonic() > self._last_start:
                self._warn(_LEFT)
                return
            owed = waiting[0]
            receipts = mail.send(owed.settings, owed.message(), owed.recipients, self._patience.timeouts)
            _record(self._trial, owed, receipts)
            for recipient, receipt in receipts.items():
                tried.add(_identity(owed.notice, recipient, owed.settings))
                if receipt.fate != Fate.SENT:
                    self._warn(_warning(owed, recipient, receipt))
            if any(receipt.fate == Fate.UNAVAILABLE for receipt in receipts.values()):
                return

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)


def _warning(owed: _Owed, recipient: str, receipt: Receipt) -> str:
    if receipt.fate == Fate.UNAVAILABLE:
        return f"{_WILL_RETRY} {receipt.why}"
    earlier = [attempt.fate for attempt in owed.notice.tries(recipient, owed.settings)]
    if _ends_trying([*earlier, receipt.fate]):
        return f"The notice that {owed.notice.subject}: given up, for {recipient}. {receipt.why}"
    return f"{_WILL_RETRY} For {recipient}: {receipt.why}"


def _record(trial: Trial, owed: _Owed, receipts: dict[str, Receipt]) -> None:
    news = {
        recipient: {"fate": str(receipt.fate), "why": receipt.why}
        for recipient, receipt in receipts.items()
        if _is_news(receipt, owed.notice.tries(recipient, owed.settings))
    }
    if not news:
        return
    refused = [receipt for receipt in receipts.values() if receipt.fate in (Fate.ADDRESS_REFUSED, Fate.MESSAGE_REFUSED)]
    content = {
        "about": owed.notice.event.number,
        "protocol_version": owed.version,
        "receipts": news,
        "recipients_refused": len(refused),
    }
    with writing(trial) as log:
        log.append(Act.NOTICE, content)


def _is_news(receipt: Receipt, tries: list[_Attempt]) -> bool:
    """A delay may recur without end, and the trail must not grow with it."""
    if receipt.fate not in (Fate.DELAYED, Fate.UNAVAILABLE) or not tries:
        return True
    delays = [attempt for attempt in tries if attempt.fate == receipt.fate]
    return receipt.why != tries[-1].why and len(delays) < _MOST_DELAYS_RECORDED


_latest_by_service: dict[Path, _Sending] = {}


def send_notices(trial: Trial, *, back_off: bool = False) -> list[str]:
    """Returns warnings of what was not sent. A crash just after sending repeats a notice, under the same Message-ID.

    `back_off` is for the service: retries are spaced out, and a slow server is waited for in the background.
    """
    owed = {identity for one in _owed(trial, tried=set()) for identity in one.identities()}
    if back_off:
        return _send_in_background(trial, owed)
    if not owed:
        return []
    sending = _Sending(trial, _COMMAND, owed)
    try:
        sending.start_and_wait()
    finally:
        sending.leave()
    if sending.is_alive() and _LEFT not in sending.warnings:
        return [*sending.warnings, _LEFT]
    return list(sending.warnings)


def _send_in_background(trial: Trial, owed: set[object]) -> list[str]:
    """The latest warnings are returned in every round: the service logs each once, when it first appears."""
    latest = _latest_by_service.get(trial.folder)
    if latest and latest.is_alive():
        return list(latest.warnings)
    if not owed:
        _latest_by_service.pop(trial.folder, None)
        return list(latest.warnings) if latest else []
    pause: float = _FIRST_PAUSE_SECONDS
    if latest and owed <= latest.owed:  # A new notice, recipient or setup does not wait for an old one's pause.
        if time.monotonic() < latest.next_try:
            return list(latest.warnings)
        pause = min(2 * latest.pause, _LONGEST_PAUSE_SECONDS)
    sending = _Sending(trial, _SERVICE, owed, pause)
    _latest_by_service[trial.folder] = sending
    sending.start_and_wait()
    # What a slow pass found after the last round has not been logged yet.
    unlogged = latest.warnings if latest else []
    return list(dict.fromkeys([*unlogged, *sending.warnings]))
