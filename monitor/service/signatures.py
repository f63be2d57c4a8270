"""Issued pages as documents to be read and signed: their versions, and whose signature is on which."""

import json
from dataclasses import dataclass
from enum import StrEnum

from monitor.protocol.vocabulary import Act, Role
from monitor.result_types.people import Signature
from monitor.store.reader import IssuedPage, Reader

_LETTER = "letter "


class Kind(StrEnum):
    OPEN = "open"
    CLOSED = "closed"
    LETTER = "letter"

    def subject(self, look: int) -> str:
        """As issued pages are filed."""
        return f"{_LETTER}{look}" if self is Kind.LETTER else f"look {look} {self}"


@dataclass(frozen=True)
class Version:
    look: int
    page: IssuedPage
    signature: Signature | None


class Documents:
    def __init__(self, log: Reader) -> None:
        self._pages = log.issued_pages()
        self._signatures: dict[tuple[str, str], Signature] = {}
        for event in log.intact_events(Act.SIGNATURE, closed=True):
            said = event.details
            digest = json.loads(event.closed or "")["sha256"]
            signer = (said["name"], said["printed_name"], Role(said["role"]))
            signature = Signature(*signer, said["meaning"], event.time, said["document"], digest, event.number)
            self._signatures[signature.path, digest] = signature

    def versions(self, kind: Kind, look: int) -> list[Version]:
        """Oldest first. A signature is on one text under one name, so a page that is issued again has none."""
        return [self._version(look, page) for page in self._pages if page.subject == kind.subject(look)]

    def series(self, kind: Kind, look: int) -> list[Version]:
        """The versions that replace one another, oldest first.

        A letter has every decision that stands, so it replaces all earlier letters, whichever look they followed.
        """
        if kind is not Kind.LETTER:
            return self.versions(kind, look)
        letters = (page for page in self._pages if page.subject.startswith(_LETTER))
        return [self._version(int(page.subject.removeprefix(_LETTER)), page) for page in letters]

    def _version(self, look: int, page: IssuedPage) -> Version:
        return Version(look, page, self._signatures.get((page.path, page.sha256)))

    def latest(self, kind: Kind, look: int, *, signed: bool = False) -> Version | None:
        found = [one for one in self.versions(kind, look) if one.signature or not signed]
        return found[-1] if found else None
