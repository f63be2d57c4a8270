"""Which system accounts may write in a trial's folder, and who may read what they write.

Sharing is the operator's act, never ours: reports/closed is given to a group, with setgid and group rwx. Neither a
umask nor a parent folder can do that by accident, since private folders are made with no rights for their group.
Throughout, `root` is the trial's folder.
"""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile

from monitor.access.layout import ACCEPTED, CLOSED_REPORTS, INBOX, LETTERS, PAGE_FOLDERS, PRIVATE_FOLDERS, REFUSED
from monitor.common.errors import Unavailable
from monitor.common.files import OWNER_ONLY, appearing_whole

HOW_TO_SHARE = 'see "A shared trial folder" in the manual'
_SHARED = stat.S_ISGID | stat.S_IRWXG
_SUPERUSER = 0
_UNCHANGED = -1


def why_no_reports(root: Path) -> str | None:
    """Why this account must leave looks, reports and notices to another; None where it need not."""
    closed = root / CLOSED_REPORTS
    if _owns(closed) or (_is_missing(closed) and may_make_folders(root)):
        return None
    for name in PAGE_FOLDERS:
        if _is_missing(root / name):
            return f"{root / name} is missing, and only the trial's owner may make it again."
        if not _may_write_in(root, name):
            return f"{root / name} belongs to another account, and is not shared with this one."
    return None


def require_report_access(root: Path) -> None:
    if why := why_no_reports(root):
        raise Unavailable(f"{why} Run this as the trial's owner or, if this account is unblinded, {HOW_TO_SHARE}.")


def may_empty_inbox(root: Path) -> bool:
    """Asked beforehand, because a file that is loaded but cannot be filed would be loaded again every round."""
    if _owns(root / ACCEPTED):
        return True
    return _may_move_files(root / INBOX) and all(_may_write_in(root, name) for name in (ACCEPTED, REFUSED))


def may_make_folders(root: Path) -> bool:
    """Whoever made reports/closed again would own it, and with it every closed report that is brought back."""
    private = [root / name for name in PRIVATE_FOLDERS if not _is_missing(root / name)]
    return not private or any(map(_owns, private))


def is_for_inbox_owner(root: Path, file: Path) -> bool:
    """A file that only a second account cannot read is not at fault, and must not be refused for it."""
    return not os.access(file, os.R_OK) and not _owns(root / ACCEPTED)


def write_in_folder(root: Path, name: str, content: str | bytes) -> None:
    """Write the file `name` whole, for the readers of the folder that holds it."""
    folder = Path(name).parent.as_posix()
    private = folder in PRIVATE_FOLDERS
    holder = (root / folder).stat()
    with appearing_whole(root / name, OWNER_ONLY if private else 0o666) as partial, _opened(partial) as descriptor:
        with open(descriptor, "wb", closefd=False) as file:
            file.write(content.encode() if isinstance(content, str) else content)
        if _is_shared(root, folder):
            # Not the umask, which differs between the accounts.
            others = 0 if private else holder.st_mode & stat.S_IROTH
            os.fchmod(descriptor, OWNER_ONLY | stat.S_IRGRP | others)
        _give_to_owner(descriptor, holder)


def make_subfolder(path: Path) -> None:
    """A folder for the same accounts as its parent, whatever the umask."""
    parent = path.parent.stat()
    with suppress(FileExistsError):
        path.mkdir(mode=0o700)
        with suppress(PermissionError), _opened(path, os.O_RDONLY) as descriptor:
            os.fchmod(descriptor, stat.S_IMODE(parent.st_mode))
            _give_to_owner(descriptor, parent)


def make_letters_private(root: Path) -> None:
    """Take from the letters any right that the closed reports do not give. Release 0.1.0 left them to the umask."""
    # Only an owner can change rights, and a network drive may let nobody. Neither must hold up a look.
    with suppress(OSError), _opened(root / LETTERS, os.O_RDONLY) as folder:
        closed = (root / CLOSED_REPORTS).stat()
        found = os.fstat(folder)
        barred = stat.S_IRWXG | stat.S_IRWXO
        if found.st_gid == closed.st_gid:
            barred &= ~(closed.st_mode & stat.S_IRWXG)
        if not found.st_mode & barred:
            return
        # The folder comes last, so that after a crash it still shows that there is work to do.
        for path in (root / LETTERS).glob("letter-*.html"):
            with suppress(OSError), _opened(path, os.O_RDONLY | os.O_NONBLOCK) as letter:
                file = os.fstat(letter)
                if file.st_nlink == 1:  # Otherwise it is some other file as well.
                    os.fchmod(letter, stat.S_IMODE(file.st_mode) & ~barred)
        os.fchmod(folder, stat.S_IMODE(found.st_mode) & ~barred)


def share_lock(root: Path, lock: Path) -> None:
    """filelock opens a lock for writing, so each account that runs looks must be able to write it."""
    # Only the lock's owner can change it, and the others have no need to.
    with suppress(OSError), _opened(lock) as descriptor:
        closed = (root / CLOSED_REPORTS).stat()
        if os.fstat(descriptor).st_nlink > 1:  # It is some other file as well.
            return
        _give_to_owner(descriptor, closed)
        if _is_shared(root, CLOSED_REPORTS):
            os.fchown(descriptor, _UNCHANGED, closed.st_gid)
            os.fchmod(descriptor, 0o660)


def _is_shared(root: Path, name: str) -> bool:
    closed = _status(root / CLOSED_REPORTS)
    folder = _status(root / name)
    if not (closed and folder and closed.st_mode & folder.st_mode & _SHARED == _SHARED):
        return False
    # inbox/refused easily ends up with the inbox's group, which is the blinded data managers'.
    return name not in PRIVATE_FOLDERS or folder.st_gid == closed.st_gid


def _may_write_in(root: Path, name: str) -> bool:
    """Being able to is not enough: in a folder that is not shared, the owner could not read what was written."""
    folder = root / name
    welcome = os.geteuid() == _SUPERUSER or _is_shared(root, name) or _owns(folder)
    return welcome and _may_move_files(folder)


def _may_move_files(folder: Path) -> bool:
    if not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
        return False
    sticky = folder.stat().st_mode & stat.S_ISVTX
    return not sticky or os.geteuid() == _SUPERUSER or _owns(folder)


def _owns(folder: Path) -> bool:
    found = _status(folder)
    if found is None:
        return False
    if found.st_uid == os.geteuid():
        return True
    # A network drive may show everything under one id that is not ours. Then a new file of ours has that id too.
    with suppress(OSError), TemporaryFile(dir=folder) as probe:
        return os.fstat(probe.fileno()).st_uid == found.st_uid
    return False


def _give_to_owner(descriptor: int, folder: os.stat_result) -> None:
    """What a command under sudo leaves behind must not shut the service out."""
    if os.geteuid() == _SUPERUSER:
        with suppress(PermissionError):  # A network drive may deny root this.
            os.fchown(descriptor, folder.st_uid, _UNCHANGED)


def _status(path: Path) -> os.stat_result | None:
    with suppress(OSError):
        return path.stat()
    return None


def _is_missing(path: Path) -> bool:
    """A folder that is merely out of this account's sight is not missing."""
    try:
        path.stat()
    except OSError as error:
        return not isinstance(error, PermissionError)
    return False


@contextmanager
def _opened(path: Path, flags: int = os.O_WRONLY) -> Iterator[int]:
    """Others can write in these folders, so rights are changed through a descriptor, and never through a link."""
    descriptor = os.open(path, flags | os.O_NOFOLLOW)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
