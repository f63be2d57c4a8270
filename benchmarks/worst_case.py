"""Whether calibrated designs hold their rate where the search did not look, and at a timing that was not planned.

Name some of the cases to run those alone.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import monitor
from benchmarks.error_rates import BINARY, CONTINUOUS, design, show
from monitor.design.batches import Workers
from monitor.design.boundaries import without_no_go
from monitor.design.simulation import characterise

ALPHA = 0.025
TRIALS = 10_000
GRID_SCENARIOS = 8
GRID_TRIALS = 2000
FRESH_SEED = 2718


def wrong_gos(path, scenarios, trials, assumed=None):
    """For each scenario, the highest rate of Gos in a null subtrial, and its error."""
    protocol = without_no_go(monitor.read_protocol(path))
    settings = {"null": protocol.null, "trials": trials, "seed": FRESH_SEED, "assumed": [assumed] * len(scenarios)}
    with Workers(1, None, lambda *_: None) as workers:
        runs = characterise(workers, protocol, scenarios, [protocol.model.method], **settings)
    return [max((one.go, one.go_error) for one in run.subtrials if one.effect <= protocol.null) for run in runs]


def calibrated(path, **options):
    out = path.with_name("calibrated.toml")
    found = monitor.calibrate(path, alpha=ALPHA, trials=TRIALS, out=out, workers=1, **options)
    show(f"  its own worst case, confirmed {found.confirmed}", found.worst_wrong_go, found.worst_wrong_go_error)
    print(f"  final threshold {found.go[-1]:.6f}; limit {found.max_benefit}; still rising {found.still_rising}")
    for case in found.power_by_working:
        own, alone = np.mean([(one.power, one.without_borrowing) for one in case.power], axis=0)
        print(f"  power with {case.working} working: {own:.1%}, against {alone:.1%} without borrowing", flush=True)
    return out, found


def hard_case(path, scenario, assumed=None, **options):
    out, found = calibrated(path, **options)
    show(f"  at {scenario}", *wrong_gos(out, [scenario], TRIALS, assumed)[0])
    rng = np.random.default_rng(FRESH_SEED)
    grid = rng.uniform(found.null, found.max_benefit, (GRID_SCENARIOS, len(scenario))).round(3)
    for number, benefits in enumerate(grid):
        benefits[number % len(scenario)] = found.null
    rates = wrong_gos(out, grid.tolist(), GRID_TRIALS, assumed)
    # The highest of several noisy rates is too high, so that scenario is run again at full length.
    worst = grid[rates.index(max(rates))].tolist()
    show(f"  the worst of {GRID_SCENARIOS} random scenarios, {worst}", *wrong_gos(out, [worst], TRIALS, assumed)[0])


def unequal(folder):
    hard_case(design(folder, (12, 100, 100), (), 0, "hierarchical"), [0, 0.8, 0.8])


def wider_sd(folder):
    hard_case(design(folder, (40,) * 3, (), 0, "hierarchical", CONTINUOUS), [0, 1, 1], 0.8, sds=[0.8])


def control_rate(folder):
    path = design(folder, (40,) * 3, (), 0, endpoint=BINARY.replace("0.3", "0.1"))
    hard_case(path, [0, 1.5, 1.5], 0.3, control_rates=[0.3], target=1.5)


def write(folder, text):
    (path := folder / "design.toml").write_text(text)
    return path


def template(folder):
    """It spends, so it is also held to timings that it was not calibrated for."""
    hard_case(write(folder, monitor.template()), [0.25, 0.6, 0.6], target=0.6)
    text = (folder / "calibrated.toml").read_text()
    worst = max(monitor.read_protocol(folder / "calibrated.toml").calibration.scenarios, key=sum)
    first, *others = sorted(worst)
    overshot = text.replace("outcomes = 48", "outcomes = 58").replace("outcomes = 84", "outcomes = 101")
    show("  interim looks overshoot by a fifth", *wrong_gos(write(folder, overshot), [[first, *others]], TRIALS)[0])
    slow = text.replace("size = 40", "per_month = 4\nsize = 40").replace("per_month = 4", "per_month = 1", 1)
    scenarios = {"the null subtrial": [first, *others], "a working subtrial": [*others, first]}
    for name, rate in zip(scenarios, wrong_gos(write(folder, slow), list(scenarios.values()), TRIALS), strict=True):
        show(f"  {name} accrues four times slower", *rate)


CASES = {case.__name__: case for case in (unequal, wider_sd, control_rate, template)}

if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        print(name, flush=True)
        with TemporaryDirectory() as scratch:
            CASES[name](Path(scratch))
