"""Killing a command inside a chosen phase of its work. The product has no hook for this: the child wraps its own."""

import functools
import gc
import multiprocessing
import sys
import time
from dataclasses import dataclass
from importlib import import_module
from signal import SIGKILL

from tests.builders import in_process

# A fork inherits the imports, compiled kernels and templates, so the child's time goes on the work itself.
_FORKS = multiprocessing.get_context("fork")
_PATIENCE = 120  # seconds


@dataclass(frozen=True)
class Span:
    """From the call of `first` to the return of `last`, by default the same. Each is written "module:attribute"."""

    first: str
    last: str | None = None


@dataclass(frozen=True)
class Ending:
    """`seconds` is how long the span took, or None if the child died inside it."""

    seconds: float | None

    @property
    def inside(self):
        return self.seconds is None


def run_forked(arguments, span, kill_after=None):
    """Sends SIGKILL `kill_after` seconds into the span. Without that, the command runs to its end."""
    hear, tell = _FORKS.Pipe(duplex=False)
    child = _FORKS.Process(target=_command, args=(arguments, span, tell))
    child.start()
    tell.close()
    with hear:
        try:
            assert hear.poll(_PATIENCE), f"{span.first} was not reached"
            entered = hear.recv()
            if kill_after is None:
                child.join(_PATIENCE)
            else:
                time.sleep(max(0, entered + kill_after - time.monotonic()))
        finally:
            child.kill()
            child.join()
        assert child.exitcode in ((0,) if kill_after is None else (0, -SIGKILL))
        # The child is dead, so the pipe holds all that it ever said.
        try:
            return Ending(hear.recv() - entered)
        except EOFError:
            assert child.exitcode == -SIGKILL, f"the command ended, but {span} never did"
            return Ending(None)


def _command(arguments, span, tell):
    gc.freeze()  # A collection would otherwise copy every inherited page.

    def entering(real, *arguments, **options):
        tell.send(time.monotonic())
        return real(*arguments, **options)

    def leaving(real, *arguments, **options):
        result = real(*arguments, **options)
        tell.send(time.monotonic())
        return result

    _wrap_first_call(span.first, entering)
    _wrap_first_call(span.last or span.first, leaving)
    done = in_process(*arguments)
    sys.exit(done.stderr if done.returncode else 0)


def _wrap_first_call(target, wrapper):
    module, path = target.split(":")
    *owners, name = path.split(".")
    owner = functools.reduce(getattr, owners, import_module(module))
    real = getattr(owner, name)

    def wrapped(*arguments, **options):
        setattr(owner, name, real)
        return wrapper(real, *arguments, **options)

    setattr(owner, name, wrapped)
