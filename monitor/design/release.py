"""What two processes must have in common to give the same simulated numbers."""

import hashlib
import sys
from pathlib import Path

import llvmlite  # type: ignore[import-untyped]
import numba
import numpy
import scipy

# Plain text, so that any release can read any other's.
Release = dict[str, str]


def describe_release() -> Release:
    """Our own version number stays the same between releases, so a digest of the source stands for it."""
    return {
        "basket-monitor source": _source_digest(Path(__file__).parents[1]),
        "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
        "NumPy": numpy.__version__,
        "SciPy": scipy.__version__,
        "Numba": numba.__version__,
        "llvmlite": llvmlite.__version__,
    }


def differences(worker: Release, wanted: Release) -> str:
    """Such as "NumPy 2.4.1 instead of 2.4.6". Empty where there are none."""
    return ", ".join(
        f"{name} {worker.get(name, 'unknown')} instead of {version}"
        for name, version in wanted.items()
        if worker.get(name) != version
    )


def _source_digest(package: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        parts = path.relative_to(package).with_suffix("").parts
        if parts[0] == "migrations":  # Inside the package in a wheel, but beside it in a clone.
            continue
        if not all(part.isidentifier() for part in parts):  # An editor's lock file or copy, which is never imported.
            continue
        digest.update(".".join(parts).encode())
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]
