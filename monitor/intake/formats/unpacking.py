"""What the readers of compressed files share: a limit on what is unpacked, and one refusal for damage."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from monitor.common import limits
from monitor.common.errors import MonitorError, refusal

# A large archive that unpacks to over 200 times its size is refused before it can exhaust memory.
_MOST_COMPRESSION = 200
_ALWAYS_UNPACKED = 50 * limits.MEGABYTE
_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32


class Allowance:
    """The bytes that one file may unpack to. Archives within it draw on the same allowance."""

    def __init__(self, packed_bytes: int) -> None:
        self._limit = min(limits.UNPACKED_BYTES, max(_ALWAYS_UNPACKED, _MOST_COMPRESSION * packed_bytes))
        self.left = self._limit

    def take(self, size: int, source: str) -> None:
        self.left -= size
        if self.left < 0:
            megabytes = self._limit // limits.MEGABYTE
            raise refusal(source, f"unpacks to more than the limit of {megabytes} MB. Export it as plain CSV.")


@contextmanager
def refusing_damage(source: str, kind: str) -> Iterator[None]:
    try:
        yield
    except MonitorError:
        raise
    except Exception:  # A damaged archive raises almost anything.
        raise refusal(source, f"is damaged or cut off, and cannot be read as {kind}. Export it again.") from None


def is_compressed_stream(content: bytes) -> bool:
    """gzip, or the bare zlib stream of Dataset-JSON's .dsjc."""
    if content.startswith(b"x^"):  # One of zlib's signatures, but text may begin so too.
        try:
            return bool(zlib.decompressobj().decompress(content[:1000], 1000))
        except zlib.error:
            return False
    return content.startswith((b"\x1f\x8b", b"x\x01", b"x\x9c", b"x\xda"))


def decompress(content: bytes, source: str, allowance: Allowance) -> bytes:
    parts = []
    with refusing_damage(source, "a compressed file"):
        while content:  # Appending to a gzip file starts another stream.
            stream = zlib.decompressobj(_GZIP_OR_ZLIB)
            parts.append(stream.decompress(content, allowance.left + 1))
            allowance.take(len(parts[-1]), source)
            if not stream.eof:
                raise EOFError
            content = stream.unused_data.lstrip(b"\0")
    return b"".join(parts)
