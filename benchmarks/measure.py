"""Timing, the unit that speeds are stated in, and simulated inputs."""

import csv
import multiprocessing
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.paper_design import SCENARIOS, paper_protocol
from monitor.design.population import Population
from monitor.protocol.parse import parse_protocol
from monitor.protocol.vocabulary import Arm
from monitor.records.patients import Patient


def seconds(action, repeats=1, clock=time.process_time):
    """The median of some runs, in CPU time unless told otherwise."""
    times = []
    for _ in range(repeats):
        began = clock()
        action()
        times.append(clock() - began)
    return statistics.median(times)


def verdict(name, value, *, at_least=None, at_most=None, note=""):
    met = value >= at_least if at_least else value <= at_most
    target = f">= {at_least:,}" if at_least else f"<= {at_most:,}"
    shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    print(f"{name:<62}{shown:>9}  target {target:<9}{'met' if met else 'MISSED':<7}{note}", flush=True)


def simulated_sample(protocol, seed=0):
    benefits = np.resize(SCENARIOS[0], len(protocol.subtrials))
    return Population(protocol).draw(benefits, np.random.default_rng(seed)).sample


def as_patients(protocol, sample):
    names = protocol.endpoint.covariates
    return [
        Patient(
            str(i), protocol.ids[sample.comparison[i]], Arm.TREATMENT if sample.treated[i] else Arm.CONTROL,
            sample.outcome[i], None, None, None, dict(zip(names, sample.covariates[i], strict=True)),
        )
        for i in range(len(sample.outcome))
    ]  # fmt: skip


def pymc_seconds(protocol=None):
    """CPU time of the twin's warm fit of a first stage: by default the paper's design, which is the unit."""
    from monitor.model.twin.nuts import fit_by_nuts
    from monitor.model.twin.rows import regression_rows

    protocol = protocol or parse_protocol(paper_protocol())
    rows = regression_rows(protocol, as_patients(protocol, simulated_sample(protocol)))
    fit_by_nuts(protocol, rows)
    return seconds(lambda: fit_by_nuts(protocol, rows))


def announce_unit():
    unit = in_new_process(pymc_seconds)[0]
    print(f"One unit, a warm PyMC fit of the paper's design: {unit:.1f} s", flush=True)
    return unit


def _with_peak_memory(function, *arguments):
    return function(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_new_process(function, *arguments):
    """The function's result, and that process's peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_peak_memory, function, *arguments).result()


def write_large_trial(folder, count):
    """A protocol whose final look falls due with the CSV file beside it."""
    folder.mkdir()
    text = paper_protocol([count // 4] * 4).replace('scale = "raw"', 'scale = "standardised"')
    (folder / "protocol.toml").write_text(text)
    protocol = parse_protocol(text)
    sample, days = simulated_sample(protocol), np.datetime64("2020-01-01") + np.arange(count) % 1500
    with (folder / "patients.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["patient", "subtrial", "arm", "enrolled_on", "z1", "z2", "outcome", "outcome_on"])
        for i in range(count):
            numbers = (f"{value:.4f}" for value in (*sample.covariates[i], sample.outcome[i]))
            arm = "active" if sample.treated[i] else "placebo"
            writer.writerow([f"P{i:07}", protocol.ids[sample.comparison[i]], arm, days[i], *numbers, days[i] + 84])
    return folder / "protocol.toml", folder / "patients.csv"
