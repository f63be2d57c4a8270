"""Start-up times, a whole look, and the time and size of reports."""

import compileall
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import monitor
from benchmarks.measure import announce_unit, seconds, verdict, write_large_trial
from monitor.access.handle import reading
from monitor.service.look_analysis import compute_look, data_of


def wall(*command):
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True), 11, time.perf_counter)


def largest_report(reports):
    return max(Path(path).stat().st_size for path in (reports.open, reports.closed)) / 1e6


def main(folder):
    unit, last = announce_unit(), monitor.demo(folder / "demo").looks[-1]
    trial, program = monitor.Trial(folder / "demo"), Path(sys.executable).with_name("basket-monitor")

    compileall.compile_dir(Path(monitor.__file__).parent, quiet=1)  # as pip does on installing
    baseline = wall(sys.executable, "-c", "import sqlalchemy")
    for words, target in ((["--help"], 1), (["status", "--trial", trial.folder], 3)):
        took = wall(program, *words)
        verdict(f"{words[0]}: times importing SQLAlchemy", took / baseline, at_most=target, note=f"{took:.2f} s")

    with reading(trial) as log:
        look = log.completed_look(1).look
        frozen = data_of(log, look)
    analysing = seconds(lambda: compute_look(look, frozen, crosscheck=False), 3)
    reporting = seconds(lambda: monitor.report(trial, last.look), 3)
    verdict("the demo's first look, predictions and reports: units", (analysing + reporting) / unit, at_most=0.5)
    verdict("both reports of its last look: units", reporting / unit, at_most=0.25, note=f"{reporting:.2f} s")
    verdict("the larger of them, MB", largest_report(last), at_most=1.5)

    protocol, patients = write_large_trial(folder / "large", 100_000)
    large = monitor.Trial(folder / "large")
    monitor.init(large, protocol)
    verdict(
        "the larger report at 100,000 patients, MB",
        largest_report(monitor.load(large, patients).work.looks[0]),
        at_most=1.5,
    )
    print(f"Both reports at 100,000 patients: {seconds(lambda: monitor.report(large)) / unit:.2f} units")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
