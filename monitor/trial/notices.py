"""Email notices. They carry no result, and are sent from the trail, so an outage delays them but loses none."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from monitor.protocol.errors import Unavailable
from monitor.protocol.plan import Notices
from monitor.protocol.results import AuditEvent
from monitor.protocol.vocabulary import Act
from monitor.store.reader import Reader
from monitor.trial.folder import Trial, reading, sole_worker, writing

_RETRY_SECONDS = 60
_next_try: dict[str, float] = {}


def send_notices(trial: Trial, *, back_off: bool = False) -> list[str]:
    """Returns a warning if some are still unsent. A crash just after sending repeats one, under the same Message-ID."""
    with reading(trial) as log:
        protocol = log.protocol()
    if protocol.notices is None or (back_off and time.monotonic() < _next_try.get(str(trial.folder), 0)):
        return []
    with sole_worker(trial, "notices"):
        with reading(trial) as log:
            unsent = unsent_notices(log)
        try:
            for event, subject, body in unsent:
                with _session(protocol.notices) as server:
                    refused = server.send_message(
                        _message(protocol.notices, event, f"{protocol.trial.title}: {subject}", body)
                    )
                with writing(trial) as log:
                    log.append(Act.NOTICE, {"about": event.number, "recipients_refused": len(refused)})
        except (OSError, UnicodeError, Unavailable) as error:
            _next_try[str(trial.folder)] = time.monotonic() + _RETRY_SECONDS
            why = (
                str(error)
                if isinstance(error, Unavailable)
                else f"Check [notices] and the mail server ({type(error).__name__})."
            )
            return [f"A notice could not be sent, and `basket-monitor run` will try again. {why}"]
    return []


def undelivered_notices(log: Reader) -> list[str]:
    """A line for `status` about each notice that has not reached everyone."""
    return [f"The notice that {subject}: not yet sent." for _, subject, _ in unsent_notices(log)]


def unsent_notices(log: Reader) -> list[tuple[AuditEvent, str, str]]:
    """Each with its subject and text. Only what happened while the protocol asked for notices counts."""
    events = log.events(Act.PROTOCOL, Act.REPORT, Act.FAILURE, Act.REFUSAL, Act.NOTICE)
    sent = {event.details["about"] for event in events if event.kind == Act.NOTICE}
    unsent, wanted = [], False
    for event in events:
        if event.kind == Act.PROTOCOL:
            wanted = log.protocol(event.details["version"]).notices is not None
        elif wanted and event.number not in sent and (words := _words(event)):
            unsent.append((event, *words))
    return unsent if wanted else []


def _words(event: AuditEvent) -> tuple[str, str] | None:
    details = event.details
    if event.kind == Act.REPORT and details.get("first"):
        return f"the reports of look {details['look']} are ready", "They are in the trial's reports folder."
    if event.kind == Act.FAILURE and details["attempt"] == 1:
        return "a look failed", "It will be retried. `basket-monitor status` shows the cause."
    if event.kind == Act.REFUSAL and details.get("inbox"):
        return "a file was refused", f"{', '.join(details['files'])} is in inbox/refused, with the reasons beside it."
    return None


def _message(settings: Notices, event: AuditEvent, subject: str, body: str) -> Any:
    from email.message import EmailMessage
    from email.utils import format_datetime

    message = EmailMessage()
    message["From"], message["To"], message["Subject"] = (
        settings.sender,
        ", ".join(settings.to),
        " ".join(subject.split()),
    )
    message["Date"] = format_datetime(event.time)
    message["Message-ID"] = f"<{event.hash[:32]}@{settings.sender.partition('@')[2]}>"
    message.set_content(f"{subject}.\n\n{body}\n\nAudit event {event.number}: {event.hash}\n")
    return message


@contextmanager
def _session(settings: Notices) -> Iterator[Any]:
    import smtplib
    import socket
    import ssl

    user, password = os.environ.get("BASKET_MONITOR_SMTP_USER"), os.environ.get("BASKET_MONITOR_SMTP_PASSWORD", "")
    if user and settings.security == "none" and settings.host not in ("localhost", "127.0.0.1", "::1"):
        raise Unavailable('A password is not sent unencrypted. Set notices.security to "starttls" or "tls".')
    address = (settings.host, settings.port, socket.gethostname())
    context = ssl.create_default_context()
    tls = settings.security == "tls"
    with (
        smtplib.SMTP_SSL(*address, timeout=15, context=context) if tls else smtplib.SMTP(*address, timeout=15) as server
    ):
        if settings.security == "starttls":
            server.starttls(context=context)
        if user:
            server.login(user, password)
        yield server
