"""Reading a user's file, finding a shipped one, and writing one that is never seen half-written."""

import codecs
import os
import stat
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from monitor.common.errors import refusal
from monitor.common.limits import MEGABYTE

PathLike = str | os.PathLike[str]
OWNER_ONLY = 0o600
_PARTIAL_SUFFIX = ".partial"
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_paths(files: PathLike | Iterable[PathLike]) -> list[Path]:
    paths = [Path(files)] if isinstance(files, str | os.PathLike) else list(map(Path, files))
    if not paths:
        raise refusal("files", "none were given. Name at least one.")
    return paths


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        found = path.stat()
        if stat.S_ISDIR(found.st_mode):
            raise refusal(path, "is a folder. Name a file.")
        if found.st_size <= limit:
            with path.open("rb") as file:
                content = file.read(found.st_size + 1 if stat.S_ISREG(found.st_mode) else limit + 1)
            if len(content) <= limit:
                return content
    except OSError as error:
        raise refusal(path, f"cannot be read ({error.strerror}). Check the name and its permissions.") from None
    raise refusal(path, f"is larger than the limit of {limit // MEGABYTE} MB. Split it, or leave out what is unused.")


def typed_text(path: Path, limit: int) -> str:
    """A file from a text editor. Older Notepads write the Windows code page."""
    content = read_bytes(path, limit)
    encoding = marked_encoding(content) or ("utf-8" if is_mostly_utf8(content) else "cp1252")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise refusal(f"{path}, line {line}", f"is not valid {encoding} text. Retype it, and save as UTF-8.") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of unmarked UTF-16, leave no doubt about."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    # In UTF-16, Latin text has a zero in every other byte, and hardly any in the bytes between.
    even = start[0::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def is_mostly_utf8(content: bytes) -> bool:
    """True also with a few stray bytes, since text in a code page hardly ever forms UTF-8's sequences."""
    text = content.decode(errors="replace")
    stray = text.count("\ufffd")
    if not stray:
        return True
    non_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return non_ascii >= 2 * stray  # At least one sound character for each stray one, since it counts both.


def shipped(name: str) -> Path:
    """A folder that a wheel holds inside the package and a checkout holds beside it."""
    package = Path(__file__).resolve().parent.parent
    return package / name if (package / name).is_dir() else package.parent / name


@contextmanager
def appearing_whole(path: Path, mode: int = 0o666) -> Iterator[Path]:
    """An empty file to fill, which takes the name `path` only once it is complete and on disk."""
    partial = path.with_name(f".{uuid.uuid4().hex}{_PARTIAL_SUFFIX}")
    try:
        partial.touch(mode, exist_ok=False)
        yield partial
        _sync(partial)
        partial.replace(path)
        _sync(path.parent)
    finally:
        partial.unlink(missing_ok=True)


def write_whole(path: Path, text: str, mode: int = 0o666) -> None:
    with appearing_whole(path, mode) as partial:
        partial.write_bytes(text.encode())


def remove_partial_files(folder: Path) -> None:
    """Clear what a killed writer left. The caller must keep other writers out."""
    for partial in folder.glob(f".*{_PARTIAL_SUFFIX}*"):
        partial.unlink(missing_ok=True)


def require_writable(path: Path) -> None:
    """Refuse a destination before the work that would fill it, not after."""
    if path.is_dir():
        raise refusal(path, "is a folder. Name a file to write.")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise refusal(path, "cannot be written: its folder is missing or read-only. Choose another place.")


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
