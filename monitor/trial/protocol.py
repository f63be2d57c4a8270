"""Printing a recorded version of the protocol."""

from monitor.access.handle import Trial, reading, require
from monitor.access.principal import Right
from monitor.common.errors import refusal


def protocol_text(trial: Trial, version: int | None = None) -> str:
    """A recorded version of the protocol, by default the current one, as its file was written."""
    require(trial, Right.READ_OPEN)
    with reading(trial) as log:
        if version is not None and not 1 <= version <= log.protocol_version():
            raise refusal(f"protocol version {version}", f"does not exist. Choose from 1 to {log.protocol_version()}.")
        return log.protocol_text(version)
