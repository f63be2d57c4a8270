"""Making the trial's folders, and taking turns in them."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from monitor.access.handle import Trial
from monitor.access.layout import OTHER_FOLDERS, PRIVATE_FOLDERS
from monitor.access.sharing import (
    HOW_TO_SHARE,
    make_letters_private,
    may_make_folders,
    require_report_access,
    share_lock,
)
from monitor.common.errors import Unavailable


@contextmanager
def sole_worker(trial: Trial, job: str) -> Iterator[None]:
    """One process a folder does a job at a time. This saves double work; the database's keys prevent double records."""
    from filelock import FileLock

    # A lock made by an account that cannot do the job would shut out those that can.
    require_report_access(trial.folder)
    trial.folder.mkdir(parents=True, exist_ok=True)
    lock = trial.folder / f".{job}.lock"
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(lock))
        except PermissionError:
            raise Unavailable(
                f"{lock} cannot be written by this account. Check who owns it and its folder; for several accounts, "
                f"{HOW_TO_SHARE}."
            ) from None
        share_lock(trial.folder, lock)
        yield


def make_folders(trial: Trial) -> None:
    """In another account's trial folder, nothing is made."""
    if not may_make_folders(trial.folder):
        return
    for name in OTHER_FOLDERS:
        (trial.folder / name).mkdir(parents=True, exist_ok=True)
    for name in PRIVATE_FOLDERS:
        (trial.folder / name).mkdir(mode=0o700, exist_ok=True)
    make_letters_private(trial.folder)
