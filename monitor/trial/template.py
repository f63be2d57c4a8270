"""A protocol to start from."""

from enum import StrEnum

from monitor.common.errors import refusal
from monitor.common.files import shipped
from monitor.common.labels import quoted, suggestion


class Design(StrEnum):
    RANDOMISED = "randomised"
    SINGLE_ARM = "single-arm"


def template(*, design: str = "randomised") -> str:
    """A commented protocol to start from, for a "randomised", a "single-arm" or a "time-to-event" trial."""
    folder = shipped("templates")
    files = {str(Design.RANDOMISED): folder / "protocol.toml"}
    files |= {path.stem.removeprefix("protocol-"): path for path in sorted(folder.glob("protocol-*.toml"))}
    if design not in files:
        raise refusal("design", f"found {quoted(design)}. {suggestion(str(design), files)}")
    return files[design].read_text(encoding="utf-8")
