"""One analysis of a time to an event beside the unit, and how it scales."""

import statistics

import numpy as np

from benchmarks.measure import announce_unit, seconds, verdict
from benchmarks.model import analysis
from monitor.model.sample import Sample
from monitor.protocol.parse import parse_protocol

SUBTRIALS = 4
DESIGN = """
trial = { title = "Time to an event" }
arms = { treatment = "active", control = "placebo" }
endpoint = { type = "time-to-event", better = "lower", event = "1", no_event = "0", covariates = "z" }
decision = { margin = 0 }
"""


def exponential_sample(size, seed):
    """A hazard ratio of 0.67, and whole days. About a third are censored."""
    rng = np.random.default_rng(seed)
    count = SUBTRIALS * size
    treated = np.arange(count) % 2 == 1
    covariate = rng.standard_normal(count)
    event_day = np.ceil(rng.exponential(300 * np.exp(0.4 * treated - 0.5 * covariate)))
    last_day = rng.integers(100, 900, count)
    had_event = (event_day <= last_day).astype(float)
    time = np.minimum(event_day, last_day)
    return Sample(np.arange(count) // size, treated, had_event, covariate[:, None], ("z",), time)


def analysis_seconds(size, datasets=20):
    subtrials = "".join(f'[[subtrials]]\nid = "S{k}"\nsize = {size}\n' for k in range(SUBTRIALS))
    protocol = parse_protocol(DESIGN + subtrials)
    samples = [exponential_sample(size, seed) for seed in range(datasets)]
    return statistics.mean(seconds(lambda sample=sample: analysis(protocol, sample), repeats=7) for sample in samples)


def main():
    unit = announce_unit()
    one = analysis_seconds(60)
    verdict("four subtrials of 60: times faster than the unit", unit / one, at_least=1000, note=f"{1000 * one:.2f} ms")
    larger = analysis_seconds(600)
    verdict("cost of ten times the patients", larger / one, at_most=12)
    verdict("cost of ten times as many again", analysis_seconds(6000, datasets=3) / larger, at_most=12)


if __name__ == "__main__":
    main()
