"""Getting PyMC to run on this machine, and telling when it cannot."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from monitor.common.errors import Unavailable

_PROBE = "#include <Python.h>\n#include <numpy/arrayobject.h>\n#include <vector>\n"


@contextmanager
def running_pymc() -> Iterator[dict[str, str] | None]:
    """Yields PyMC's `compile_kwargs`: for C++ where that can be built, and otherwise for Numba."""
    # The diagnostics are reported with the verdict, so the libraries' own chatter adds nothing.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pytensor = _load("pytensor")
        _require_cache_folder(pytensor.config)
        flags: dict[str, object] = {}
        compile_options = None
        if not _builds_extensions(pytensor.config.cxx):
            # Left with a compiler, PyTensor uses it for small jobs even in Numba mode. And its Numba cache does not
            # survive damage, so none is kept.
            flags = {"cxx": "", "numba__cache": False}
            compile_options = {"mode": "NUMBA"}
        with pytensor.config.change_flags(**flags), _machine_faults():
            _load("arviz")
            _load("pymc")
            yield compile_options


def _load(library: str) -> Any:
    try:
        module = import_module(library)
    except Exception as error:  # These libraries make folders and read settings as they are imported.
        raise Unavailable(
            f"Importing {library} failed ({_cause(error)}). Check that this account's home folder is writable and "
            "has free space, or else reinstall basket-monitor."
        ) from None
    logging.getLogger(library).setLevel(logging.CRITICAL)  # Only now, because importing sets a level.
    return module


def _require_cache_folder(config: Any) -> None:
    """PyTensor makes it on first use, and fails with a ValueError, which would later look like a failed fit."""
    try:
        _ = config.compiledir
    except (ValueError, OSError):
        raise Unavailable(
            "PyTensor cannot write its cache (~/.pytensor by default). Check that this account's home folder is "
            "writable, or name a folder that is: PYTENSOR_FLAGS=base_compiledir=FOLDER."
        ) from None


def _builds_extensions(compiler: str) -> bool:
    """PyTensor only looks for g++, which is of no use without Python's headers and library."""
    if not compiler:
        return False
    try:
        from pytensor.link.c import cmodule

        flags = ["-shared", "-fPIC"]
        flags += [f"-I{folder}" for folder in cmodule.std_include_dirs()]
        flags += [f"-L{folder}" for folder in cmodule.std_lib_dirs()]
        flags += [f"-l{library}" for library in cmodule.std_libs()]
        return bool(cmodule.GCC_compiler.try_compile_tmp(_PROBE, flags=flags, comp_args=False))
    except (ImportError, OSError):
        return False


@contextmanager
def _machine_faults() -> Iterator[None]:
    from numba.core.errors import NumbaError
    from pytensor.link.c.exceptions import CompileError, MissingGXX

    try:
        yield
    except (CompileError, MissingGXX, NumbaError, ImportError, OSError, MemoryError) as error:
        raise Unavailable(
            f"PyMC could not compile or run the model ({_cause(error)}). Check the free memory and disk space, "
            "delete PyTensor's cache (~/.pytensor by default), and try again."
        ) from None


def _cause(error: Exception) -> str:
    """Never the error's own text, which may quote patient values."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    return type(error).__name__
