"""How a message names an option or a command. Lower floors say which; the skin in use says how it is spelled."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Phrasing:
    """As typed in a terminal. Callers of the Python API get these words too, and may rely on them."""

    def option(self, name: str) -> str:
        return "--" + name.replace("_", "-")

    def command(self, name: str, *arguments: str) -> str:
        return "`" + " ".join(("basket-monitor", name, *arguments)) + "`"

    def closed_rows(self) -> str:
        return f"with `load {self.option('closed')}`"

    def due_work(self) -> str:
        return f"{self.command('run')} does it."


_TERMINAL = Phrasing()
_in_use = ContextVar("phrasing", default=_TERMINAL)


def option(name: str) -> str:
    """`name` is the API's, such as "dry_run". Call this as the message is made, and not on import."""
    return _in_use.get().option(name)


def command(name: str, *arguments: str) -> str:
    return _in_use.get().command(name, *arguments)


def how_to_see_closed_rows() -> str:
    return _in_use.get().closed_rows()


def how_due_work_is_done() -> str:
    return _in_use.get().due_work()


@contextmanager
def phrased_by(phrasing: Phrasing) -> Iterator[None]:
    token = _in_use.set(phrasing)
    try:
        yield
    finally:
        _in_use.reset(token)
