"""A protocol to start from."""

from enum import StrEnum

from monitor.common.files import shipped
from monitor.protocol.vocabulary import chosen


class Design(StrEnum):
    RANDOMISED = "randomised"
    SINGLE_ARM = "single-arm"


_TEMPLATES = {Design.RANDOMISED: "protocol.toml", Design.SINGLE_ARM: "protocol-single-arm.toml"}


def template(*, design: str = "randomised") -> str:
    """A commented protocol to start from, for a "randomised" or a "single-arm" trial."""
    name = _TEMPLATES[chosen(Design, design, "design")]
    return (shipped("templates") / name).read_text(encoding="utf-8")
