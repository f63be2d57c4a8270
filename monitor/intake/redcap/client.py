"""Requests to REDCap's API, with time limits and retries.

Nothing that the server sends is ever quoted, since it may hold the token or a patient's values. For the same reason
the HTTP library's own errors are replaced, and not chained.
"""

import json
import os
import re
import ssl
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import httpx

from monitor.common import limits
from monitor.common.errors import MonitorError, Unavailable, refusal
from monitor.protocol.sources import Redcap

_TOKEN_VARIABLE = "BASKET_MONITOR_REDCAP_TOKEN"
# 429 is not among them: REDCap bans an address that goes on asking.
_PASSING_STATUSES = (408, 500, 502, 503, 504)
_ADVICE_BY_STATUS = {
    400: "The project may have been deleted, or a field renamed. Check it in REDCap.",
    401: f"Check the token in {_TOKEN_VARIABLE}.",
    403: f"Check the token in {_TOKEN_VARIABLE}, and that its user has the right API Export.",
    404: "Check redcap.url, which usually ends in /api/.",
    429: "It has had too many requests. Pull less often.",
}
_ASK = "If that lasts, ask REDCap's administrator."


@dataclass(frozen=True)
class Patience:
    """In seconds. `silence` is how long the server may send nothing, and `whole` covers every request of a pull."""

    connect: float = 15
    silence: float = 120
    whole: float = 900
    between_requests: float = 0.5
    before_retries: tuple[float, ...] = (2, 4, 8)


PATIENCE = Patience()


class _PassingTrouble(Exception):
    """What may be over by the next try."""


class Client:
    """`checkpoint` is called before each request, and raises if the pull is no longer wanted."""

    def __init__(self, http: httpx.Client, settings: Redcap, token: str, checkpoint: Callable[[], None]) -> None:
        self._http = http
        self._settings = settings
        self._token = token
        self._checkpoint = checkpoint
        self._deadline = time.monotonic() + PATIENCE.whole
        self._bytes_received = 0

    def ask(self, content: str, parameters: Mapping[str, str] | None = None) -> Any:
        """The reply, parsed. It is not an error, but may have any shape."""
        form = {"token": self._token, "content": content, "format": "json", "returnFormat": "json"}
        body = self._post_with_retries(form | dict(parameters or {}))
        if not body.strip():
            raise self.bad_reply(content, "is empty")
        if self._token.lower().encode() in body.lower():
            raise self.bad_reply(content, "repeats the token, so none of it is kept")
        try:
            reply = json.loads(body)
        except (ValueError, RecursionError):
            raise self.bad_reply(content, "is not complete JSON: it is a web page, an error or cut off") from None
        if isinstance(reply, dict) and "error" in reply:
            raise self.bad_reply(content, "is an error, though sent as a success")
        return reply

    def bad_reply(self, content: str, fault: str) -> Unavailable:
        return self._unavailable(f"the reply to the request for content={content} {fault}. {_ASK}")

    def _unavailable(self, message: str) -> Unavailable:
        return Unavailable(f"{self._settings.name}: {message}")

    def _post_with_retries(self, form: dict[str, str]) -> bytes:
        first_wait = PATIENCE.between_requests if self._bytes_received else 0
        waits = (first_wait, *PATIENCE.before_retries)
        found = ""
        for wait in waits:
            self._checkpoint()
            time.sleep(wait)
            try:
                return self._post(form)
            except _PassingTrouble as trouble:
                found = str(trouble)
        raise self._unavailable(f"{found}, in the last of {len(waits)} tries. {_ASK}")

    def _post(self, form: dict[str, str]) -> bytes:
        silence = min(PATIENCE.silence, self._seconds_left())
        timeout = httpx.Timeout(silence, connect=PATIENCE.connect)
        try:
            with self._http.stream("POST", self._settings.url, data=form, timeout=timeout) as response:
                if response.status_code != 200:
                    raise self._error_for(response.status_code)
                return self._body_of(response)
        except httpx.TimeoutException:
            raise _PassingTrouble("the server did not answer in time") from None
        except (httpx.ConnectError, httpx.ProxyError) as error:
            if _is_about_tls(error):
                advice = "Check redcap.url and the server's certificate; for a private authority, set SSL_CERT_FILE."
                raise self._unavailable(f"no secure connection could be made. {advice}") from None
            raise _PassingTrouble("no connection could be made to redcap.url") from None
        except httpx.HTTPError:
            raise _PassingTrouble("the reply was cut off or garbled") from None

    def _body_of(self, response: httpx.Response) -> bytes:
        chunks = []
        for chunk in response.iter_bytes():
            self._seconds_left()  # A server that sends a trickle is never silent.
            self._bytes_received += len(chunk)
            if self._bytes_received > limits.FILE_BYTES:
                limit = limits.FILE_BYTES // limits.MEGABYTE
                raise self._unavailable(f"the replies exceed the limit of {limit} MB. Load exported files instead.")
            chunks.append(chunk)
        return b"".join(chunks)

    def _seconds_left(self) -> float:
        left = self._deadline - time.monotonic()
        if left <= 0:
            raise self._unavailable(f"the pull took more than its limit of {PATIENCE.whole:g} seconds. {_ASK}")
        return left

    def _error_for(self, status: int) -> _PassingTrouble | MonitorError:
        found = f"the server answered HTTP {status}"
        if status in _PASSING_STATUSES:
            return _PassingTrouble(found)
        if 300 <= status < 400:
            advice = "Give the API's own address in redcap.url, with its final slash."
            return self._unavailable(f"{found}, a redirect, and the token is sent to no other address. {advice}")
        return self._unavailable(f"{found}. {_ADVICE_BY_STATUS.get(status, _ASK)}")


@contextmanager
def connect(settings: Redcap, checkpoint: Callable[[], None]) -> Iterator[Client]:
    token = _token()
    # The system's authorities, as for mail. And a proxy would carry a loopback request away unencrypted.
    with httpx.Client(
        verify=ssl.create_default_context(), trust_env=not settings.on_loopback, follow_redirects=False
    ) as http:
        yield Client(http, settings, token, checkpoint)


def _token() -> str:
    token = os.environ.get(_TOKEN_VARIABLE, "").strip()
    if not token:
        raise refusal(_TOKEN_VARIABLE, "is not set. Set it to the project's API token.")
    if not re.fullmatch(r"[0-9A-Za-z]{32,64}", token):
        raise refusal(_TOKEN_VARIABLE, "is not a token of 32 letters and digits. Copy it again from REDCap's API page.")
    return token


def _is_about_tls(error: BaseException | None) -> bool:
    while error is not None:
        if isinstance(error, ssl.SSLError):
            return True
        error = error.__cause__ or error.__context__
    return False
