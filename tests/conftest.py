import os
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import monitor
from tests.builders import Bench
from tests.postgres import Cluster, PgBouncer, pgbouncer_program, server_programs

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
for name in [name for name in os.environ if name.startswith("BASKET_MONITOR_")]:
    del os.environ[name]  # A developer's own trial must never be a test's target.


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"No test may skip under CI: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the public trial data are not beside this checkout (see docs/validation.md)")
    return folder


@pytest.fixture(scope="session")
def cluster():
    if not server_programs():
        pytest.skip("PostgreSQL's server programs are not installed")
    with Cluster() as running:
        yield running


@pytest.fixture
def pgbouncer(cluster):
    """Starts PgBouncer before the cluster, in transaction mode; keywords are further settings."""
    if not pgbouncer_program():
        pytest.skip("PgBouncer is not installed")
    with ExitStack() as running:
        yield lambda **settings: running.enter_context(PgBouncer(cluster, settings))


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


@pytest.fixture(params=["sqlite", "postgresql"])
def either(request, tmp_path):
    """A bench on each database in turn: tests that take it form the store's contract suite."""
    return Bench(tmp_path, request.getfixturevalue("cluster").new_database() if request.param == "postgresql" else None)


@pytest.fixture(scope="session")
def finished_demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    monitor.demo(folder)
    return folder


@pytest.fixture
def demo(finished_demo, tmp_path):
    return monitor.Trial(shutil.copytree(finished_demo, tmp_path / "demo"))


@pytest.fixture(scope="session")
def browser():
    if not (program := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=[*quiet, "--disable-component-update", "--disable-sync"]
        )
