"""Keeping compiled kernels between runs. Whatever is wrong with the cache costs a compilation, and nothing else.

Numba's own files will not do. It raises on one that is damaged or cannot be written, and hands damaged machine code
to LLVM, which ends the process. It also writes its index before its data, so that a full disk can leave a new index
pointing at an old kernel. Here each kernel is one file, which says what it was compiled from and has a checksum.
"""

import hashlib
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# Any kernel may have this file's functions compiled into it, so a change there makes every one stale.
_SHARED_SOURCE = Path(__file__).with_name("compiled.py")


class _KernelFiles:
    """In place of Numba's `IndexDataCacheFile`. A key names the argument types, the processor and the bytecode."""

    def __init__(self, folder: Path, name: str, source_stamp: object) -> None:
        self._folder = folder
        self._name = name
        self._origin = repr((numba.__version__, source_stamp)).encode() + _SHARED_SOURCE.read_bytes()

    def load(self, key: object) -> Any:
        content = self._path(key).read_bytes()
        body = content[_CHECKSUM_BYTES:]
        if content[:_CHECKSUM_BYTES] != self._checksum(key, body):
            return None
        return pickle.loads(body)

    def save(self, key: object, kernel: object) -> None:
        body = dumps(kernel)
        path = self._path(key)
        unfinished = path.with_suffix(f".{uuid.uuid4().hex}.tmp")  # Other processes may be saving the same kernel.
        try:
            unfinished.write_bytes(self._checksum(key, body) + body)
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)

    def _checksum(self, key: object, body: bytes) -> bytes:
        """It covers the origin and the key too, so a stale or misplaced file counts as a damaged one."""
        return hashlib.sha256(self._origin + repr(key).encode() + body).digest()

    def _path(self, key: object) -> Path:
        variant = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return self._folder / f"{self._name}.{variant}.nbc"


class _KernelCache(FunctionCache):  # type: ignore[misc]
    """Numba still chooses the folder, and turns kernels into bytes and back."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source_stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _KernelFiles(Path(self.cache_path), self._impl.filename_base, source_stamp)

    def load_overload(self, signature: object, context: object) -> Any:
        """On None, Numba compiles the kernel and saves it, which heals the cache."""
        with suppress(Exception):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(OSError):  # The kernel is in memory, and the next process will try again.
            super().save_overload(signature, compiled)


def keep_compiled(dispatcher: Any, function: Callable[..., Any]) -> None:
    """What `cache=True` does, but with the files above. Numba has no public way to choose them."""
    with suppress(RuntimeError):  # No writable cache folder: compile in each process instead.
        dispatcher._cache = _KernelCache(function)
