"""What every act that changes a trial shares: a reason, and a record if it is refused."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from monitor.access.handle import Trial, writing
from monitor.common.errors import MonitorError, Refused, refusal
from monitor.common.labels import label_key, quoted, suggestion
from monitor.common.phrasing import option
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Act


@contextmanager
def refusals_recorded(trial: Trial, command: str, reason: str = "", **content: object) -> Iterator[None]:
    """The trail learns that there were problems, not what they were: those quote patients' values."""
    try:
        yield
    except Refused as refused:
        # The refusal itself matters more to the user than a failure to record it.
        with suppress(MonitorError), writing(trial) as log:
            log.append(Act.REFUSAL, {"command": command, "problems": len(refused.problems), **content}, reason=reason)
        raise


def required_reason(reason: str) -> str:
    if not reason.strip():
        raise refusal(option("reason"), "is blank. Say why, in words that an auditor will understand.")
    return reason.strip()


def required_subtrial(protocol: Protocol, typed: str) -> str:
    """The protocol's own spelling of it."""
    for name in protocol.ids:
        if label_key(name) == label_key(typed):
            return name
    found = f"found {quoted(typed)}, which is not in the protocol."
    raise refusal("subtrial", f"{found} {suggestion(typed, protocol.ids)}")
