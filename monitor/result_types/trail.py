"""What the audit trail tells: its events, and the decisions and amendments among them."""

import json
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from monitor.protocol.differences import Difference
from monitor.protocol.vocabulary import Verdict


@dataclass(frozen=True)
class Decision:
    """The committee's answer to a look."""

    subtrial: str
    decision: Verdict
    look: int
    reason: str
    actor: str
    at: datetime
    event: int

    @property
    def stops(self) -> bool:
        return self.decision is not Verdict.CONTINUE


@dataclass(frozen=True)
class Amendment:
    """`rules_changed` lists the changes that bear on recommendations; `after_look` is 0 before any look."""

    version: int
    at: datetime
    reason: str
    differences: tuple[Difference, ...]
    rules_changed: tuple[str, ...]
    after_look: int

    @property
    def sections(self) -> list[str]:
        return list(dict.fromkeys(change.key.replace("[", ".").partition(".")[0] for change in self.differences))


@dataclass(frozen=True)
class AuditEvent:
    """One link of the audit trail. `closed` is None unless the reader asked to be unblinded."""

    number: int
    at: str
    actor: str
    kind: str
    reason: str
    content: str
    closed_digest: str
    previous: str
    hash: str
    closed: str | None = None

    @property
    def time(self) -> datetime:
        return datetime.fromisoformat(self.at)

    @property
    def details(self) -> dict[str, Any]:
        """`content`, parsed. The text is what was hashed."""
        return dict(json.loads(self.content))
