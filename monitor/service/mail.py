"""Handing one message to an SMTP server (RFC 5321), and saying what became of it for each recipient.

Of a server's reply only the codes are kept. Its text could hold anything, such as the password it was just given.
"""

import os
import re
import smtplib
import socket
import ssl
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from email import policy
from email.message import EmailMessage
from email.utils import format_datetime
from enum import StrEnum

from monitor.common.errors import Unavailable
from monitor.common.phrasing import command
from monitor.protocol.plan import Notices


class Fate(StrEnum):
    """These values are stored in the audit trail."""

    SENT = "sent"
    UNAVAILABLE = "unavailable"  # The server or the setup is at fault, so nothing can be sent to anyone.
    DELAYED = "delayed"
    UNCONFIRMED = "unconfirmed"  # The whole message was handed over, and no answer came.
    ADDRESS_REFUSED = "address refused"
    MESSAGE_REFUSED = "message refused"


@dataclass(frozen=True)
class Receipt:
    fate: Fate
    why: str = ""


@dataclass(frozen=True)
class Message:
    id: str
    date: datetime
    subject: str
    body: str


@dataclass(frozen=True)
class Timeouts:
    """Seconds to wait for the reply to a command, and for the reply to the message itself."""

    command: float
    message: float


RFC_TIMEOUTS = Timeouts(command=300, message=600)  # Section 4.5.3.2.
_QUIT_SECONDS = 2
_LOGIN = "BASKET_MONITOR_SMTP_USER and BASKET_MONITOR_SMTP_PASSWORD"
_BAD_DOMAIN = f"has a misplaced dot in its domain. Correct it with {command('amend')}."


def mailbox(address: str) -> str:
    """An address as SMTP spells it (section 4.1.2), so that two spellings of one mailbox are equal."""
    name, _, domain = address.partition("@")
    if "" in name.split("."):  # A leading, trailing or double dot is legal only inside quotes.
        name = f'"{name}"'
    # A final dot names the same domain, but SMTP does not allow it.
    return f"{name}@{re.sub(r'(?<=[^.])[.]$', '', domain).lower()}"


def mailboxes(settings: Notices) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(mailbox, settings.to)))


def send(settings: Notices, message: Message, recipients: Sequence[str], timeouts: Timeouts) -> dict[str, Receipt]:
    """At least one recipient gets a receipt. One who gets none is still to be tried, by another call."""
    if unusable := [recipient for recipient in recipients if not _has_domain(recipient)]:
        return dict.fromkeys(unusable, Receipt(Fate.ADDRESS_REFUSED, f"This address in notices.to {_BAD_DOMAIN}"))
    try:
        if not _has_domain(mailbox(settings.sender)):
            raise Unavailable(f"notices.sender {_BAD_DOMAIN}")
        login = _login(settings)
        server = _connect(settings, timeouts)
        try:
            _begin(server, settings, login)
            return _transfer(server, _content(settings, message), recipients, timeouts)
        finally:
            _hang_up(server)
    except Unavailable as fault:
        return dict.fromkeys(recipients, Receipt(Fate.UNAVAILABLE, str(fault)))


def _has_domain(address: str) -> bool:
    return "" not in address.partition("@")[2].split(".")


def _content(settings: Notices, message: Message) -> bytes:
    sender = mailbox(settings.sender)
    recipients = ",\r\n ".join(filter(_has_domain, mailboxes(settings)))
    # The email library would respell these. The protocol allows only plain ASCII in an address.
    headers = f"From: {sender}\r\nTo: {recipients}\r\nMessage-ID: <{message.id}@{sender.partition('@')[2]}>\r\n"
    rest = EmailMessage(policy.SMTP.clone(cte_type="7bit"))  # Not every server takes 8-bit text.
    rest["Subject"] = " ".join(message.subject.split())
    rest["Date"] = format_datetime(message.date)
    rest.set_content(message.body)
    return headers.encode("ascii") + rest.as_bytes()


def _connect(settings: Notices, timeouts: Timeouts) -> smtplib.SMTP:
    address = (settings.host, settings.port, socket.gethostname())
    try:
        if settings.security == "tls":
            return smtplib.SMTP_SSL(*address, timeout=timeouts.command, context=ssl.create_default_context())
        return smtplib.SMTP(*address, timeout=timeouts.command)
    except (OSError, ValueError) as error:
        raise _fault(error, "the connection", "notices.host, notices.port and notices.security") from None


def _login(settings: Notices) -> tuple[str, str] | None:
    user = os.environ.get("BASKET_MONITOR_SMTP_USER")
    password = os.environ.get("BASKET_MONITOR_SMTP_PASSWORD", "")
    if not user:
        return None
    if settings.security == "none" and settings.host not in ("localhost", "127.0.0.1", "::1"):
        raise Unavailable('A password is not sent unencrypted. Set notices.security to "starttls" or "tls".')
    if not (user + password).isascii():
        raise Unavailable(f"The login has a character that cannot be sent. Use only ASCII in {_LOGIN}.")
    return user, password


def _begin(server: smtplib.SMTP, settings: Notices, login: tuple[str, str] | None) -> None:
    """Every step before the first recipient is named. Even a 5xx here says nothing against the message."""
    step = ("EHLO", "that the server accepts mail from this machine")
    try:
        server.ehlo_or_helo_if_needed()
        if settings.security == "starttls":
            step = ("STARTTLS", "notices.security and notices.port")
            server.starttls(context=ssl.create_default_context())
            server.ehlo_or_helo_if_needed()  # TLS starts the session afresh.
        if login:
            step = ("the login", _LOGIN)
            server.login(*login)
        step = ("the sender", f"notices.sender, {_LOGIN}")
        # `mail` and `rcpt` would parse the address again.
        code, text = server.docmd("MAIL", f"FROM:<{mailbox(settings.sender)}>")
        if code // 100 != 2:
            raise smtplib.SMTPResponseException(code, text)
    except (OSError, ValueError) as error:
        raise _fault(error, *step) from None


def _fault(error: Exception, step: str, to_check: str) -> Unavailable:
    if isinstance(error, ssl.SSLCertVerificationError):
        return Unavailable(
            f"The mail server's certificate is not trusted ({error.verify_message}). Check notices.host, or set "
            "SSL_CERT_FILE to the certificate of the authority that signed it."
        )
    if isinstance(error, smtplib.SMTPResponseException):
        found = _answered(error.smtp_code, error.smtp_error, step)
        if error.smtp_code // 100 == 4:
            return Unavailable(f"{found} If that lasts, ask its administrator.")
    elif isinstance(error, smtplib.SMTPServerDisconnected | TimeoutError):
        found = f"The mail server fell silent or hung up at {step}."
    elif isinstance(error, smtplib.SMTPNotSupportedError):
        found = f"The mail server does not offer {step}."
    else:
        found = f"The mail server could not be used: {step} failed ({type(error).__name__})."
    return Unavailable(f"{found} Check {to_check}.")


def _transfer(
    server: smtplib.SMTP, content: bytes, recipients: Sequence[str], timeouts: Timeouts
) -> dict[str, Receipt]:
    receipts: dict[str, Receipt] = {}
    accepted = []
    for recipient in recipients:
        try:
            code, text = server.docmd("RCPT", f"TO:<{recipient}>")
        except OSError:
            return receipts | {recipient: _cut_off("the address")}
        if code // 100 == 2:
            accepted.append(recipient)
        else:
            receipts[recipient] = _address_receipt(code, text)
        if code == 421:  # The server is closing, so the others need a new connection.
            return receipts
    if accepted:
        receipts |= dict.fromkeys(accepted, _data(server, content, timeouts))
    return receipts


def _address_receipt(code: int, text: bytes) -> Receipt:
    found = _answered(code, text, "the address")
    # Many servers keep an objection to the sender, or to relaying without a login, until a recipient is named.
    if code == 530 or re.fullmatch(r"5\.7\.\d+|5\.1\.[78]", _enhanced_code(text)):
        return Receipt(Fate.DELAYED, f"{found} Check that it allows this notices.sender, and {_LOGIN}.")
    # Old servers say 552 for too many recipients (section 4.5.3.1.10).
    if code // 100 != 5 or code == 552:
        return Receipt(Fate.DELAYED, f"{found} If that lasts, ask its administrator.")
    return Receipt(Fate.ADDRESS_REFUSED, f"{found} Correct or remove it in notices.to, with {command('amend')}.")


def _data(server: smtplib.SMTP, content: bytes, timeouts: Timeouts) -> Receipt:
    """`SMTP.data` would not tell a connection lost before the final dot from one lost after it."""
    try:
        code, text = server.docmd("DATA")
        if code != 354:
            return _message_receipt(code, text)
        server.send(re.sub(rb"(?m)^\.", b"..", content) + b".\r\n")  # Section 4.5.2.
    except OSError:
        return _cut_off("DATA")
    with suppress(OSError):
        _wait_at_most(server, timeouts.message)
        code, text = server.getreply()
        if code // 100 == 2:
            return Receipt(Fate.SENT)
        if code // 100 in (4, 5):
            return _message_receipt(code, text)
    return Receipt(Fate.UNCONFIRMED, "The mail server was given the message and did not confirm it. Ask if it arrived.")


def _message_receipt(code: int, text: bytes) -> Receipt:
    found = _answered(code, text, "the message")
    if code == 530:
        return Receipt(Fate.DELAYED, f"{found} Check notices.security, {_LOGIN}.")
    if code // 100 != 5:
        return Receipt(Fate.DELAYED, f"{found} If that lasts, ask its administrator.")
    return Receipt(
        Fate.MESSAGE_REFUSED, f"{found} Pass the notice on yourself, and ask the server's administrator why."
    )


def _cut_off(step: str) -> Receipt:
    why = f"The mail server fell silent or hung up at {step}. If that lasts, ask its administrator."
    return Receipt(Fate.DELAYED, why)


def _answered(code: int, text: bytes | str, step: str) -> str:
    if not 200 <= code <= 599:
        return f"The mail server's answer to {step} was not SMTP."
    codes = f"{code} {_enhanced_code(text)}".strip()
    return f"The mail server answered {codes} to {step}."


def _enhanced_code(text: bytes | str) -> str:
    """Such as 5.1.1, with which a reply's text may begin."""
    found = re.match(rb"[245]\.\d{1,3}\.\d{1,3}\b", text) if isinstance(text, bytes) else None
    return found[0].decode() if found else ""


def _wait_at_most(server: smtplib.SMTP, seconds: float) -> None:
    if server.sock:
        server.sock.settimeout(seconds)


def _hang_up(server: smtplib.SMTP) -> None:
    """The message's fate is settled, and no answer to QUIT can change it."""
    with suppress(OSError):
        _wait_at_most(server, _QUIT_SECONDS)
        server.quit()
    with suppress(OSError):
        server.close()
