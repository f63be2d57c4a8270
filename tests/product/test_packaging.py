import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.builders import ROOT
from tests.product.test_docs import TUTORIALS, run_tutorial


def test_the_floors_hold():
    done = subprocess.run(
        [Path(sys.executable).with_name("lint-imports"), "--no-cache"], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
def test_the_tutorials_run_from_a_built_wheel_outside_the_checkout(tmp_path):
    # With no format named, `build` makes the wheel from the sdist, so that what the sdist lacks shows.
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT], check=True, capture_output=True
    )
    (wheel,), site, work = tmp_path.glob("*.whl"), tmp_path / "site", tmp_path / "work"
    names = zipfile.ZipFile(wheel).namelist()
    assert {"monitor/py.typed", "monitor/templates/demo.toml", "monitor/trial/cases/paper-shared/expected.json"} <= set(
        names
    )
    assert not [name for name in names if "__pycache__" in name]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-index", "--target", site, wheel], check=True
    )
    work.mkdir()
    environment = os.environ | {"PYTHONPATH": str(site), "PATH": f"{site / 'bin'}{os.pathsep}{os.environ['PATH']}"}
    found = subprocess.check_output(
        [sys.executable, "-c", "import monitor; print(monitor.__file__)"], cwd=work, env=environment
    )
    assert found.decode().startswith(str(site))
    for page in TUTORIALS:
        folder = work / Path(page).stem
        folder.mkdir()
        run_tutorial(page, folder, environment)
