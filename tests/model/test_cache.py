"""Each run is a new process, since that is when a cache is read."""

import os
import subprocess
import sys

import pytest

from tests.builders import ROOT

KERNEL = """
@kernel
def {name}(x):
    return x + {added}
"""
SCRIPT = """
import resource, shutil
import kernels
{before}
for name, function in vars(kernels).items():
    if name.startswith("kernel_"):
        print(function(1.0), "loaded" if function.stats.cache_hits else "compiled")
"""


def write_kernels(folder, names, added=1):
    kernels = "".join(KERNEL.format(name=f"kernel_{name}", added=added) for name in names)
    (folder / "kernels.py").write_text(f"from monitor.model.numerics.compiled import kernel\n{kernels}")


def run(folder, before=""):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-B", "-c", SCRIPT.format(before=before)]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.splitlines()


def zero_machine_code(content):
    """What a lost block leaves: the right length, and a pickle that still loads."""
    start = content.find(b"\x7fELF")
    if start < 0:
        start = len(content) // 2
    return content[:start] + bytes(64) + content[start + 64 :]


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: b"garbage" * 100,
    "zeroed": zero_machine_code,
}


@pytest.mark.parametrize("files", ["*", "*.nbc"])
def test_damaged_files_cost_one_compilation(tmp_path, files):
    write_kernels(tmp_path, [*DAMAGE, "untouched"])
    run(tmp_path)
    for name, damage in DAMAGE.items():
        for path in (tmp_path / "cache").rglob(f"*kernel_{name}-{files}"):
            path.write_bytes(damage(path.read_bytes()))
    assert run(tmp_path) == ["2.0 compiled"] * len(DAMAGE) + ["2.0 loaded"]
    assert run(tmp_path) == ["2.0 loaded"] * (len(DAMAGE) + 1)


@pytest.mark.slow
def test_a_full_disk_costs_a_compilation_and_never_brings_back_an_old_kernel(tmp_path):
    write_kernels(tmp_path, ["one"], added=1)
    run(tmp_path)
    files = set((tmp_path / "cache").rglob("*"))
    write_kernels(tmp_path, ["one"], added=10)
    # Room for an index, but not for machine code.
    assert run(tmp_path, "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))") == ["11.0 compiled"]
    assert set((tmp_path / "cache").rglob("*")) == files
    assert run(tmp_path) == ["11.0 compiled"]
    assert run(tmp_path) == ["11.0 loaded"]


def test_a_folder_that_stops_being_writable_costs_a_compilation(tmp_path):
    write_kernels(tmp_path, ["one"])
    # A file in the folder's place stops root too, which permissions do not.
    assert run(tmp_path, "shutil.rmtree('cache'); open('cache', 'w').close()") == ["2.0 compiled"]
