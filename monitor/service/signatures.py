"""Issued pages as documents to be read and signed: their versions, and whose signature is on which."""

import json
from dataclasses import dataclass
from enum import StrEnum

from monitor.protocol.vocabulary import Act, Role
from monitor.result_types.people import Signature
from monitor.store.reader import IssuedPage, Reader


class Kind(StrEnum):
    OPEN = "open"
    CLOSED = "closed"
    LETTER = "letter"

    def subject(self, look: int) -> str:
        """As issued pages are filed."""
        return f"letter {look}" if self is Kind.LETTER else f"look {look} {self}"


@dataclass(frozen=True)
class Version:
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
        own = (page for page in self._pages if page.subject == kind.subject(look))
        return [Version(page, self._signatures.get((page.path, page.sha256))) for page in own]

    def latest(self, kind: Kind, look: int, *, signed: bool = False) -> Version | None:
        found = [one for one in self.versions(kind, look) if one.signature or not signed]
        return found[-1] if found else None
