"""Workers that die or have other software. The Dask schedulers and workers are real, and on loopback."""

import logging
import os
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest

import monitor
from monitor.design import cluster
from tests.builders import COMMAND, ROOT
from tests.postgres import free_port

LOOPBACK = ["--host", "127.0.0.1", "--protocol", "tcp", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Dask:
    def __init__(self, folder):
        self.folder = folder
        self.processes = []
        port = free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._start(["scheduler", "--port", str(port)], ROOT)

    def _start(self, words, source, before=""):
        script = f"{before}\nfrom dask.__main__ import main\nmain()"
        environment = os.environ | {"PYTHONPATH": str(source)}
        process = subprocess.Popen([sys.executable, "-c", script, *words, *LOOPBACK], cwd=self.folder, env=environment)
        self.processes.append(process)
        return process

    def add_worker(self, source=ROOT, before=""):
        """Returns once it has joined, with its `address` set."""
        from distributed import Client

        port = free_port()
        words = ["worker", self.address, "--no-nanny", "--nthreads", "1", "--worker-port", str(port)]
        worker = self._start(words, source, before)
        worker.address = f"tcp://127.0.0.1:{port}"
        with Client(self.address, timeout=120, set_as_default=False) as client:
            while worker.address not in client.nthreads():
                assert worker.poll() is None
                time.sleep(0.1)
        return worker


@pytest.fixture(autouse=True)
def time_limit():
    """Waiting for ever is among the faults."""
    previous = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("Still waiting."))
    signal.alarm(240)
    yield
    signal.alarm(0)
    signal.signal(signal.SIGALRM, previous)


@pytest.fixture
def dask(tmp_path):
    running = Dask(tmp_path)
    yield running
    for process in running.processes:
        process.kill()
        process.wait()


@pytest.fixture
def other_source(tmp_path):
    shutil.copytree(ROOT / "monitor", tmp_path / "other/monitor", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path / "other"


def failure_of(bench, dask, trials=10, **options):
    with pytest.raises(monitor.Unavailable) as caught:
        monitor.simulate(bench.protocol(), [[0, 0.5]], trials=trials, cluster=dask.address, **options)
    return str(caught.value)


def once_midway(action):
    waiting = [action]

    def progress(task, done, total):
        if done and waiting:
            waiting.pop()()

    return progress


@pytest.mark.slow
def test_a_late_worker_with_other_source_is_named_even_after_its_files_are_put_right(bench, dask, other_source):
    path = other_source / "monitor/design/population.py"
    right = path.read_text()
    path.write_text(right + "\nANOTHER_RELEASE = True\n")
    first = dask.add_worker()
    late = []

    def replace_worker():
        first.kill()
        late.append(dask.add_worker(other_source, before="import monitor.design.batches"))
        path.write_text(right)

    message = failure_of(bench, dask, trials=4000, progress=once_midway(replace_worker))
    assert f"{late[0].address} has basket-monitor source" in message
    assert "restart those workers" in message


@pytest.mark.slow
def test_a_worker_with_another_numpy_is_named(bench, dask):
    worker = dask.add_worker(before="import numba, numpy; numpy.__version__ = '2.4.0.other'")
    assert f"{worker.address} has NumPy 2.4.0.other instead of 2." in failure_of(bench, dask)


@pytest.mark.parametrize(
    "batches", ["def run_batch(job): ...", "", "import not_installed"], ids=["older", "no function", "broken"]
)
@pytest.mark.slow
def test_a_worker_that_cannot_compare_releases_is_named_and_survives(bench, dask, other_source, batches):
    (other_source / "monitor/design/batches.py").write_text(batches)
    worker = dask.add_worker(other_source)
    assert f"{worker.address} has an older basket-monitor" in failure_of(bench, dask)
    assert worker.poll() is None


@pytest.mark.slow
def test_a_wheel_and_a_clone_are_the_same_release(other_source):
    shutil.copytree(ROOT / "migrations", other_source / "monitor/migrations")
    command = [sys.executable, "-c", "from monitor.design.batches import RELEASE; print(RELEASE)"]
    assert subprocess.check_output(command, cwd=other_source) == subprocess.check_output(command, cwd=ROOT)


@pytest.mark.slow
def test_losing_the_last_worker_ends_the_wait(bench, dask, monkeypatch):
    monkeypatch.setattr(cluster, "RESULT_SECONDS", 2)
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 2)
    worker = dask.add_worker()
    message = failure_of(bench, dask, trials=4000, progress=once_midway(worker.kill))
    assert f"{dask.address} has had no running worker" in message


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "silent"])
@pytest.mark.slow
def test_losing_the_scheduler_ends_the_wait(bench, dask, monkeypatch, caplog, how):
    monkeypatch.setattr(cluster, "RESULT_SECONDS", 2)
    monkeypatch.setattr(cluster, "REPLY_SECONDS", 3)
    dask.add_worker()
    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    message = failure_of(bench, dask, trials=4000, progress=once_midway(lambda: dask.scheduler.send_signal(how)))
    assert f"{dask.address} could not finish" in message
    assert not [record for record in caplog.records if record.levelno >= logging.ERROR]


@pytest.mark.slow
def test_a_killed_local_worker_is_explained(bench):
    arguments = [bench.protocol(), "--effects", "0,0", "--trials", "1000000", "--workers", "2"]
    process = psutil.Popen([*COMMAND, "simulate", *arguments], stderr=subprocess.PIPE, text=True)
    try:
        while not (busy := [child for child in process.children() if child.cpu_times().user > 1]):
            assert process.poll() is None
            time.sleep(0.1)
        busy[0].kill()
        (message,) = process.communicate()[1].splitlines()
    finally:
        if process.poll() is None:
            process.kill()
    assert process.returncode == 1
    assert "was killed" in message
    assert "fewer --workers" in message
