"""How long jobs say how far they are."""

from collections.abc import Callable

# What is being done, how many steps are done, and of how many, where that is known.
Progress = Callable[[str, int, int | None], None]


def no_progress(task: str, done: int, total: int | None) -> None:
    """The default: say nothing."""
