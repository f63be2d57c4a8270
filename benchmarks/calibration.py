"""The CPU time of calibrating and sizing the demo's design, in one process."""

import sys
import time
from pathlib import Path

import monitor
from benchmarks.measure import announce_unit, verdict

DEMO = Path(__file__).resolve().parents[1] / "templates/demo.toml"
GOAL = {"alpha": 0.025, "target": 0.7, "workers": 1}


def main(parts):
    unit = announce_unit()
    monitor.simulate(DEMO, [[0, 0, 0]], trials=5)  # Compiling is no part of the measure.
    if "calibrate" in parts:
        began = time.process_time()
        found = monitor.calibrate(DEMO, **GOAL)
        took = time.process_time() - began
        verdict("Calibrating the demo's design: units", took / unit, at_most=10, note=f"{took:.0f} s")
        print(f"  {found.searched} scenarios; thresholds {found.go}; worst rate {found.worst_wrong_go:.4f}", flush=True)
    if "size" in parts:
        began = time.process_time()
        sized = monitor.size(DEMO, power=0.8, **GOAL)
        took = time.process_time() - began
        verdict("Sizing it: units", took / unit, at_most=30, note=f"{took:.0f} s")
        print(f"  sizes {sized.sizes}; power on fresh seeds {sized.power:.3f} ± {sized.power_error:.3f}")


if __name__ == "__main__":
    main(sys.argv[1:] or ["calibrate", "size"])
