"""One single-arm analysis, and a single-arm simulation. `--profile` shows where the simulation's time goes instead."""

import cProfile
import statistics
import sys
import tempfile
from pathlib import Path

import monitor
from benchmarks.measure import announce_unit, in_new_process, seconds, verdict
from benchmarks.model import analysis_seconds

VEMURAFENIB_SIZES = (19, 10, 26, 8, 14, 7)
TRIALS = 10_000
RATES = [0.15, 0.15, 0.4, 0.4, 0.4]
RUNS = 3
DESIGN = """
trial = { title = "Single arm", design = "single-arm" }
endpoint = { type = "binary", better = "higher", event = "y", no_event = "n", reference_rate = 0.15 }
"""
ONE_INTERIM_LOOK = """
decision = { go = 0.95 }
looks = [{ outcomes = 50, no_go = 0.1, go = 0.99 }]
"""


def single_arm_protocol(sizes, rule=""):
    return DESIGN + rule + "".join(f'[[subtrials]]\nid = "S{k}"\nsize = {size}\n' for k, size in enumerate(sizes))


def simulate(size, trials):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "protocol.toml"
        path.write_text(single_arm_protocol([size] * len(RATES), ONE_INTERIM_LOOK))
        monitor.simulate(path, [], rates=[RATES], trials=trials, workers=1)


def load_kernels():
    """By another design, so that none of its fits is reused."""
    simulate(size=21, trials=5)


def simulation_seconds():
    """Only a process's first call is cold: it remembers its fits."""
    load_kernels()
    return seconds(lambda: simulate(size=20, trials=TRIALS))


def main():
    unit = announce_unit()
    one = analysis_seconds(single_arm_protocol(VEMURAFENIB_SIZES))
    verdict("six subtrials: times faster than the unit", unit / one, at_least=10_000, note=f"{1000 * one:.2f} ms")
    cold = statistics.median(in_new_process(simulation_seconds)[0] for _ in range(RUNS))
    verdict(f"{TRIALS:,} trials with one interim look, units", cold / unit, at_most=0.5, note=f"{cold:.1f} s")


if __name__ == "__main__":
    if "--profile" in sys.argv:
        load_kernels()
        cProfile.run("simulate(size=20, trials=TRIALS)", sort="tottime")
    else:
        main()
