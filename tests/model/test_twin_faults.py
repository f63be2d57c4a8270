"""The cross-check on machines that lack something."""

import errno
import os
import shutil
import sys

import pytest

import monitor
from monitor.model.twin.backend import running_pymc
from tests.builders import cli, cli_json, patients

COMPILER_WITHOUT_HEADERS = """#!{python}
import os, sys
kept = [word for word in sys.argv[1:] if not os.path.exists(word.removeprefix("-I").strip('"') + "/Python.h")]
os.execv("{compiler}", ["{compiler}", *kept])
"""


def test_a_working_compiler_is_used():
    with running_pymc() as compile_options:
        assert compile_options is None


@pytest.mark.slow
def test_it_runs_with_a_compiler_but_no_python_headers(bench):
    compiler = bench.folder / "g++"
    compiler.write_text(COMPILER_WITHOUT_HEADERS.format(python=sys.executable, compiler=shutil.which("g++")))
    compiler.chmod(0o755)
    environment = {
        "PATH": f"{bench.folder}{os.pathsep}{os.environ['PATH']}",
        "PYTENSOR_FLAGS": f"base_compiledir={bench.folder / 'pytensor'}",
    }
    done = cli("analyse", bench.protocol(), bench.csv(patients()), "--crosscheck", **environment)
    assert "cross-check agrees" in done.stdout
    assert done.stderr == ""


def test_without_a_folder_for_pymc_it_is_a_fault_and_not_a_disagreement(bench):
    flags = f"base_compiledir={bench.file('not a folder') / 'pytensor'}"
    found = cli_json("analyse", bench.protocol(), bench.csv(patients()), "--crosscheck", code=1, PYTENSOR_FLAGS=flags)
    assert (found["crosscheck"]["ran"], found["crosscheck"]["agrees"]) == (False, False)
    assert "home folder is writable" in found["crosscheck"]["message"]
    assert found["subtrials"][0]["mean"] is not None


@pytest.mark.slow
def test_without_pymc_a_look_completes_with_a_warning(bench, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymc", None)
    bench.init(model={"crosscheck": True})
    (warning,) = bench.load(patients()).work.warnings
    assert "could not be run" in warning
    assert bench.looks() == [(1, True, 24)]
    assert "could not be run" in bench.page(1).split('<section id="section-1">')[0]
    assert not monitor.results(bench.trial).crosscheck.ran

    (bench.folder / "pymc.py").write_text("raise ImportError")
    path = os.pathsep.join([str(bench.folder), *sys.path])
    done = cli("reproduce", "--crosscheck", *bench.options, code=1, PYTHONPATH=path)
    assert "Look 1 reproduces" in done.stdout
    assert "WARNING: The cross-check could not be run" in done.stderr


@pytest.mark.parametrize(
    ("error", "ran", "expected"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), False, "No space left on device"),
        (ImportError("quoting 5.1234"), False, "delete PyTensor's cache"),
        (FloatingPointError("quoting 5.1234"), True, "FAILED"),
    ],
)
def test_a_fault_of_the_machine_is_told_from_a_fit_that_fails(bench, monkeypatch, error, ran, expected):
    def fail(**_):
        raise error

    monkeypatch.setattr("pymc.sample", fail)
    check = monitor.analyse(bench.protocol(), bench.csv(patients()), crosscheck=True).crosscheck
    assert expected in check.message
    assert "5.1234" not in check.message
    assert (check.ran, check.agrees) == (ran, False)
