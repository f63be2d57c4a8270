"""How simulation scales with workers, and its memory at ten times the paper's study."""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.measure import verdict
from benchmarks.paper_design import SCENARIOS, paper_protocol


def simulate(protocol, trials, *options):
    """Wall time, and the peak memory in MB of the command and its workers together."""
    effects = [word for scenario in SCENARIOS for word in ("--effects", ",".join(map(str, scenario)))]
    command = [sys.executable, "-m", "monitor", "simulate", protocol, *effects, "--trials", str(trials), *options]
    began, process, peak = time.perf_counter(), psutil.Popen(command, stdout=subprocess.DEVNULL), 0
    while True:
        try:
            assert process.wait(0.5) == 0
            return time.perf_counter() - began, peak / 2**20
        except psutil.TimeoutExpired:
            family = psutil.wait_procs([process, *process.children(recursive=True)], timeout=0)[1]
            peak = max(peak, sum(member.memory_info().rss for member in family))


def main(protocol):
    protocol.write_text(paper_protocol())
    for trials in (10_000, 2000):  # The paper's study, and a short run in which starting up counts for more.
        (one, _), (two, _) = (simulate(protocol, trials, "--workers", count) for count in "12")
        name = f"{trials * len(SCENARIOS):,} trials: two workers against one"
        verdict(name, one / two, at_least=1.7, note=f"{one:.0f} s, {two:.0f} s")
    # What is kept of a trial is the same for every method, so the quickest one serves.
    _, memory = simulate(protocol, 100_000, "--workers", "2", "--method", "none")
    verdict("900,000 trials: peak memory of all processes, MB", memory, at_most=1000)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch) / "protocol.toml")
