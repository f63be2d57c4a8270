"""What each method gains and risks in a single-arm basket, once all hold the same error rate under the global null."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import monitor
from monitor.analysis.repeated_fits import Fitter
from monitor.model.sample import Sample
from monitor.protocol.vocabulary import Method

TRIALS = 3000
SUBTRIALS = 5
SIZE = 20
REFERENCE = 0.15
WORKING = 0.40
ALPHA = 0.05
COLUMNS = ("wrong Go, none work", "power, 1 works", "power, all work", "wrong Go, 4 work")
# The last three columns by an independent implementation, also from 3,000 trials each.
INDEPENDENT = {
    Method.NONE: (0.74, 0.75, 0.02),
    Method.HIERARCHICAL: (0.77, 0.99, 0.41),
    Method.EXNEX: (0.82, 0.94, 0.16),
    Method.DISCREPANCY: (0.81, 0.89, 0.10),
}


def design(folder, method, go=0.975):
    lines = [
        'trial = { title = "Five baskets", design = "single-arm" }',
        'endpoint = { type = "binary", better = "higher", event = "y", no_event = "n" }',
        f'model.method = "{method}"',
        f"decision.go = {go}",
    ]
    lines += [f'[[subtrials]]\nid = "S{k}"\nsize = {SIZE}\nreference_rate = {REFERENCE}' for k in range(SUBTRIALS)]
    path = folder / "design.toml"
    path.write_text("\n".join(lines))
    return path


def threshold(folder, method, trials):
    """The lowest that at most ALPHA of subtrials pass where none works. `calibrate` guards mixed scenarios too."""
    fitter = Fitter(monitor.read_protocol(design(folder, method)))
    rng = np.random.default_rng(1)
    subtrial = np.repeat(np.arange(SUBTRIALS), SIZE)
    probabilities = []
    for _ in range(trials):
        outcomes = (rng.random(subtrial.size) < REFERENCE).astype(float)
        sample = Sample(subtrial, np.ones(subtrial.size, bool), outcomes, np.empty((subtrial.size, 0)))
        probabilities += fitter.fit(sample)(method).probability
    # Counts recur, so many subtrials sit at the quantile itself. Rounding must not let them pass.
    return float(np.quantile(probabilities, 1 - ALPHA, method="higher")) + 1e-6


def row(folder, method, trials=TRIALS):
    """The threshold, the rates of COLUMNS, and the number of failed fits."""
    go = threshold(folder, method, trials)
    rates = [[WORKING] * working + [REFERENCE] * (SUBTRIALS - working) for working in (0, 1, 5, 4)]
    runs = monitor.simulate(design(folder, method, go), [], rates=rates, trials=trials, workers=1).runs
    none, one, every, four = ([subtrial.go for subtrial in run.subtrials] for run in runs)
    return go, (np.mean(none), one[0], np.mean(every), four[-1]), sum(run.failed_fits for run in runs)


def main(folder):
    print(f"{TRIALS:,} trials each. In brackets, an independent implementation's. Columns: {'; '.join(COLUMNS)}")
    for method, independent in INDEPENDENT.items():
        go, (null, *rates), failed = row(folder, method)
        cells = [f"{ours:6.1%} ({theirs:.0%})" for ours, theirs in zip(rates, independent, strict=True)]
        print(f"{method:<13} Go above {go:.4f} {null:6.1%}  {'  '.join(cells)}  {failed} failed fits", flush=True)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
