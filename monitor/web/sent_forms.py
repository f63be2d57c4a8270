"""The forms that have been sent lately, with their replies.

They are held in memory. That is enough, since a restart makes every open form expire.
"""

import threading
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from monitor.trial.login import LONGEST_LOGIN

_REPLY_KEPT = timedelta(minutes=1)  # Short, since a reply can hold recovery codes, a link or a login.
_MOST_WAITING = 3  # Each holds one of the server's threads.


@dataclass(frozen=True)
class Reply:
    """`session` has its passing messages, which travel in a cookie that is written after the reply is made."""

    status: int
    headers: list[tuple[str, str]] = field(repr=False)
    body: bytes = field(repr=False)
    session: dict[str, Any] = field(repr=False)


@dataclass
class Sending:
    """`browsers` are the cookies that may have its reply: the sender's, and any login that the reply gave."""

    browsers: set[str] = field(repr=False)
    reply: Reply | None = None
    ended: datetime | None = None
    done: threading.Event = field(default_factory=threading.Event)
    places: threading.Semaphore = field(default_factory=lambda: threading.Semaphore(_MOST_WAITING))

    def awaited_reply(self) -> Reply | None:
        """None where it is no longer kept, or too many are waiting for it."""
        if self.places.acquire(blocking=False):
            self.done.wait()
            self.places.release()
        return self.reply


class SentForms:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._sent: dict[str, Sending] = {}

    def begin(self, form: str, browser: str) -> tuple[Sending, bool]:
        """The form's first sending, and whether this is it."""
        own = Sending({browser})
        with self._lock:
            first = self._sent.setdefault(form, own)
        return first, first is own

    def end(self, form: str, now: datetime) -> None:
        """One that failed is forgotten, so that it can be tried again. Those already waiting still get its reply."""
        with self._lock:
            sending = self._sent[form]
            sending.ended = now
            if sending.reply is None or sending.reply.status >= 400:
                del self._sent[form]
        sending.done.set()

    def forget_old(self, now: datetime) -> None:
        """That a form was sent is known for as long as its login could send it again."""
        with self._lock:
            for form, sending in list(self._sent.items()):
                if sending.ended and now - sending.ended > _REPLY_KEPT:
                    sending.reply = None
                if sending.ended and now - sending.ended > LONGEST_LOGIN:
                    del self._sent[form]
