"""Zheng and Wason's study again: nine scenarios, 10,000 trials, four methods, beside their Tables 2 and S1.

Given a CSV of reference operating characteristics, it also compares every Go rate, bias and MSE with those.
"""

import csv
import math
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import monitor
from benchmarks.measure import announce_unit, seconds, verdict
from benchmarks.paper_design import SCENARIOS, paper_protocol

TRIALS, SHARED_TRIALS = 10_000, 1_000
METHODS = ("hierarchical", "none", "exnex", "discrepancy")
# The chance of any wrong Go in scenarios 7 to 9, by margin, in the order of METHODS.
PAPER = {
    0.25: {7: (0, 0.0269, 0.0006, 0.0166), 8: (0.0207, 0.0085, 0.0251, 0.0172), 9: (0, 0.0283, 0.0001, 0.0064)},
    0.30: {7: (0, 0.0175, 0, 0.0089), 8: (0.0084, 0.0056, 0.0122, 0.0032), 9: (0, 0.0182, 0.0001, 0.0034)},
}


def study(scenarios, methods, trials=TRIALS, workers=None, **design):
    """Runs by scenario number and method."""
    with TemporaryDirectory() as scratch:
        (protocol := Path(scratch) / "protocol.toml").write_text(paper_protocol(**design))
        effects = [SCENARIOS[n - 1] for n in scenarios]
        runs = iter(monitor.simulate(protocol, effects, methods=methods, trials=trials, workers=workers).runs)
    return {(number, method): next(runs) for number in scenarios for method in methods}


def trial_seconds(trials=200):
    """The CPU time of one trial in a warm process, from drawing its patients to its part in the summary."""
    scenarios = range(1, len(SCENARIOS) + 1)
    return seconds(lambda: study(scenarios, ("discrepancy",), trials, workers=1), repeats=3) / (trials * len(scenarios))


def beside_the_paper(table, margin, runs):
    print(f"\nTable {table} (margin {margin}): any wrong Go, the paper's and ours; then ours by null subtrial")
    for number, published in PAPER[margin].items():
        for method, theirs in zip(METHODS, published, strict=True):
            run = runs[number, method]
            each = " ".join(f"{one.go:.4f}" if one.effect == 0 else "   -  " for one in run.subtrials)
            print(f"{number} {method:<13}{theirs:.4f}  {run.any_wrong_go:.4f} ± {run.any_wrong_go_error:.4f}   {each}")


def beside_the_reference(file, runs_by_coefficients):
    scores = []
    with file.open() as text:
        for row in csv.DictReader(text):
            run = runs_by_coefficients[row["coefficients"]][int(row["scenario"]), row["method"]]
            ours, both = run.subtrials[int(row["subtrial"]) - 1], math.sqrt(1 + run.trials / int(row["trials"]))
            pooled = max(
                1 / run.trials,
                (ours.go * run.trials + float(row["go"]) * int(row["trials"])) / (run.trials + int(row["trials"])),
            )
            errors = {
                "go": math.sqrt(pooled * (1 - pooled) / run.trials),
                "bias": ours.bias_error,
                "mse": ours.mse_error,
            }
            scores += [
                (getattr(ours, name) - float(row[name])) / (both * error or math.inf) for name, error in errors.items()
            ]
    typical = math.sqrt(sum(score**2 for score in scores) / len(scores))
    print(f"\n{len(scores)} reference values differ by {typical:.2f} SEs (RMS), at most {max(map(abs, scores)):.1f}")


def main(reference=None):
    unit, everything = announce_unit(), range(1, 10)
    one = trial_seconds()
    verdict("One trial: times faster than the unit", unit / one, at_least=20_000, note=f"{1000 * one:.2f} ms")
    for methods, target in ((("discrepancy",), 8), (METHODS, 20)):
        began = time.perf_counter()
        runs = study(everything, methods)
        took = time.perf_counter() - began
        verdict(f"90,000 trials, {len(methods)} method(s): units", took / unit, at_most=target, note=f"{took:.0f} s")
    print(f"Failed fits: {sum(run.failed_fits for run in runs.values())}")
    for method in METHODS:
        covered = [one.coverage for number in everything for one in runs[number, method].subtrials]
        mse = [sum(one.mse for one in runs[number, method].subtrials) / 6 for number in (5, 2)]
        print(
            f"{method:<13} coverage {min(covered):.3f} to {max(covered):.3f}; MSE in scenarios 5 and 2: {mse[0]:.3f}, "
            f"{mse[1]:.3f}; Go in scenario 1, subtrial 1: {runs[1, method].subtrials[0].go:.3f}"
        )
    beside_the_paper("2", 0.25, runs)
    beside_the_paper("S1", 0.30, study((7, 8, 9), METHODS, margin=0.30))
    if reference:
        shared = study(everything, ("none", "discrepancy"), SHARED_TRIALS, coefficients="shared")
        print(f"\nFailed fits with shared coefficients: {sum(run.failed_fits for run in shared.values())}")
        beside_the_reference(Path(reference), {"separate": runs, "shared": shared})


if __name__ == "__main__":
    main(*sys.argv[1:])
