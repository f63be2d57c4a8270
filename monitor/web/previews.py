"""Uploads that wait to be confirmed. They are held in memory, so that one never confirmed leaves no file behind."""

import secrets
import time

from monitor.trial.upload import Preview

_KEPT_SECONDS = 1800


class Previews:
    """One for each person: a new upload replaces the last."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[str, float, Preview]] = {}

    def keep(self, person: str, preview: Preview) -> str:
        """Returns the ticket by which its form knows it."""
        self._forget_old()
        ticket = secrets.token_urlsafe()
        self._kept[person] = (ticket, time.monotonic(), preview)
        return ticket

    def find(self, person: str, ticket: str) -> Preview | None:
        self._forget_old()
        kept = self._kept.get(person)
        return kept[2] if kept and kept[0] == ticket else None

    def forget(self, person: str) -> None:
        self._kept.pop(person, None)

    def _forget_old(self) -> None:
        for person, (_, since, _) in list(self._kept.items()):
            if time.monotonic() - since > _KEPT_SECONDS:
                self.forget(person)
