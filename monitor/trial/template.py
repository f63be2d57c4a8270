"""A protocol to start from."""

from monitor.common.files import shipped


def template() -> str:
    """A commented protocol to start from."""
    return (shipped("templates") / "protocol.toml").read_text(encoding="utf-8")
