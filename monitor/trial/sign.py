"""Signing a closed report, which releases it to the committee, or a letter, which releases it to the sponsor.

The signature has what 21 CFR 11.50 lists, is bound to the document (11.70), and takes both factors again (11.200).
"""

from dataclasses import dataclass, replace

from monitor.access.handle import Trial, account_of, reading, require
from monitor.access.people import people_in
from monitor.access.principal import Right
from monitor.access.refusals import refusals_recorded
from monitor.common.errors import refusal
from monitor.protocol.vocabulary import Act, Role
from monitor.result_types.people import Person, Standing
from monitor.service.signatures import Documents, Kind
from monitor.store.reader import Reader
from monitor.trial.documents import committee, first_readings, letter_to_sign, not_available
from monitor.trial.login import Attempt, Gate

_RIGHTS = {Kind.CLOSED: Right.SIGN_REPORTS, Kind.LETTER: Right.SIGN_LETTERS}
_MEANINGS = {Kind.CLOSED: "approval", Kind.LETTER: "authorship"}


@dataclass(frozen=True)
class ToSign:
    """`readers` are those to whom it is released. Of them, the `notified` get an email. `obstacle` forbids signing."""

    path: str
    sha256: str
    meaning: str
    readers: list[Person]
    notified: list[Person]
    obstacle: str | None


def to_sign(trial: Trial, kind: Kind, look: int) -> ToSign:
    require(trial, _RIGHTS[kind])
    with reading(trial) as log:
        return _to_sign(log, account_of(trial) or "", kind, look)


def _to_sign(log: Reader, signer: str, kind: Kind, look: int) -> ToSign:
    version = Documents(log).latest(kind, look)
    if version is None:
        raise not_available(kind.subject(look))
    obstacle = None
    if version.signature:
        obstacle = f"It is already signed, by {version.signature.printed_name}."
    elif kind is Kind.LETTER and letter_to_sign(log) != look:
        obstacle = "Later decisions have been recorded. Sign the latest letter, which has them all."
    elif (signer, version.page.path) not in first_readings(log):
        obstacle = "You have not opened this version. Read it first."
    readers = committee(log)
    if kind is Kind.LETTER:
        people = people_in(log).values()
        readers = [one for one in people if one.role is Role.SPONSOR and one.standing is not Standing.DISABLED]
    notified = [one for one in readers if one.email and one.name != signer] if log.protocol().notices else []
    return ToSign(version.page.path, version.page.sha256, _MEANINGS[kind], readers, notified, obstacle)


def sign(trial: Trial, gate: Gate, kind: Kind, look: int, sha256: str, attempt: Attempt) -> ToSign:
    """`sha256` is the digest of the document that the signer was shown."""
    require(trial, _RIGHTS[kind])
    signer = account_of(trial) or ""
    to_sign(trial, kind, look)  # No code is asked about for a document that is not there.
    with gate.proved(replace(attempt, name=signer)) as (log, person):
        document = _to_sign(log, signer, kind, look)
        obstacle = document.obstacle
        if sha256 != document.sha256:
            obstacle = "This is not the document that you were shown: it may have been issued again. Read it anew."
        if obstacle is None:
            content = {
                "kind": kind,
                "look": look,
                "document": document.path,
                "name": person.name,
                "printed_name": person.printed_name,
                "role": person.role,
                "meaning": document.meaning,
                "notify": [one.email for one in document.notified],
            }
            # A letter has few possible texts, so its digest would tell a blinded reader which it is.
            log.append(Act.SIGNATURE, content, closed={"sha256": document.sha256})
    # Refused only now, so that the code stays used.
    with refusals_recorded(trial, "sign"):
        if obstacle:
            raise refusal("Not signed", obstacle)
    return document
