"""One analysis beside a warm PyMC fit, and how it scales. `--profile` shows where the time goes instead."""

import cProfile
import statistics
import sys
from dataclasses import replace

import numpy as np

from benchmarks.measure import announce_unit, in_new_process, pymc_seconds, seconds, simulated_sample, verdict
from benchmarks.paper_design import SIZES, paper_protocol
from monitor.analysis.fitting import fit_model
from monitor.protocol.parse import parse_protocol
from monitor.protocol.vocabulary import Method

BINARY = """
trial = { title = "Binary" }
arms = { treatment = "active", control = "placebo" }
endpoint = { type = "binary", better = "higher", event = "y", no_event = "n", control_rate = 0.3, covariates = "z" }
decision = { margin = 0 }
""" + "".join(f'[[subtrials]]\nid = "S{k}"\nsize = {size}\n' for k, size in enumerate(SIZES))
ONE_BINARY = BINARY.split("[[subtrials]]")[0] + '[[subtrials]]\nid = "S"\nsize = 40\n'


def analysis(protocol, sample):
    """From patients as arrays to means, SDs, intervals, probabilities and distances."""
    posteriors = fit_model(protocol, sample)[1].posteriors(Method.DISCREPANCY)
    return posteriors.summary, posteriors.sd, posteriors.probability


def analysis_seconds(text, datasets=20):
    """The mean over simulated datasets, since some need finer grids than others."""
    protocol = parse_protocol(text)
    samples = [simulated_sample(protocol, seed) for seed in range(datasets)]
    return statistics.mean(seconds(lambda sample=sample: analysis(protocol, sample), repeats=7) for sample in samples)


def factor_seconds(datasets=40, levels=10):
    """The mean for a binary fit of 40 patients, with a factor in place of the covariate. Sparse sets cost most."""
    protocol = parse_protocol(ONE_BINARY)
    times = []
    for seed in range(datasets):
        sample = simulated_sample(protocol, seed)
        level = np.random.default_rng([seed, levels]).integers(levels, size=len(sample.outcome))
        sample = replace(sample, covariates=np.eye(levels)[level, 1:])
        times.append(seconds(lambda sample=sample: analysis(protocol, sample), repeats=3))
    return statistics.mean(times)


def main():
    unit = announce_unit()
    for coefficients, target in (("separate", 5000), ("shared", 1000)):
        one = analysis_seconds(paper_protocol(coefficients=coefficients))
        verdict(f"{coefficients}: times faster than the unit", unit / one, at_least=target, note=f"{1000 * one:.2f} ms")
        larger = analysis_seconds(paper_protocol([10 * size for size in SIZES], coefficients))
        verdict(f"{coefficients}: cost of ten times the patients", larger / one, at_most=2)
        wider, memory = in_new_process(analysis_seconds, paper_protocol(SIZES * 10, coefficients), 3)
        verdict(f"{coefficients}: cost of ten times the subtrials", wider / one, at_most=100)
        verdict(f"{coefficients}: its peak memory, MB", memory, at_most=500)
    twin, one = pymc_seconds(parse_protocol(BINARY)), analysis_seconds(BINARY)
    verdict("binary: times faster than its twin", twin / one, at_least=300, note=f"{1000 * one:.1f} ms, {twin:.1f} s")
    one = factor_seconds()
    verdict("a ten-level factor: times faster than the unit", unit / one, at_least=300, note=f"{1000 * one:.1f} ms")


if __name__ == "__main__":
    if "--profile" in sys.argv:
        analysis_seconds(paper_protocol(), 1)
        cProfile.run("analysis_seconds(paper_protocol(), 100)", sort="tottime")
    else:
        main()
