import numpy as np
import pytest
from scipy.stats import binom, norm

import monitor
from monitor.analysis.fitting import fit_model
from monitor.model.sample import Sample
from monitor.protocol.parse import parse_protocol
from monitor.protocol.vocabulary import Method
from tests.builders import refusal_of
from tests.model.brute_force import grid_summary
from tests.model.test_twin import BINARY

ONE_SUBTRIAL = """
trial = { title = "Sparse" }
arms = { treatment = "active", control = "placebo" }
endpoint = { type = "binary", better = "higher", event = "y", no_event = "n", factors = "site" }
decision = { margin = 0 }
subtrials = [{ id = "A", size = 40 }]
"""


def counts_as_rows(*tables):
    """Each table is (events, patients) under treatment, then under control."""
    return [
        {"patient": f"{name}{arm}{n}", "subtrial": name, "arm": arm, "outcome": "yes" if n < events else "no"}
        for name, table in zip("ABC", tables, strict=False)
        for arm, (events, size) in zip(("active", "placebo"), table, strict=True)
        for n in range(size)
    ]


@pytest.mark.parametrize(
    "table",
    [
        ((0, 3), (0, 3)),
        ((3, 3), (0, 3)),
        ((0, 40), (9, 40)),
        ((200, 200), (150, 200)),
        ((0, 900), (0, 900)),
        ((700, 2000), (600, 2000)),
    ],
)
def test_the_posterior_is_true_to_its_skew(bench, table):
    (ours,) = bench.analyse(counts_as_rows(table), (6,), endpoint=BINARY).subtrials
    grid = np.linspace(-16, 16, 3201)
    intercept, effect = grid[:, None], grid[None, :]
    density = norm.pdf(intercept, scale=2.5) * norm.pdf(effect, scale=2.5)
    density *= binom.pmf(*table[0], 1 / (1 + np.exp(-intercept - effect))) * binom.pmf(
        *table[1], 1 / (1 + np.exp(-intercept))
    )
    masses = density.sum(axis=0)
    mean, sd, probability = grid_summary(grid, masses, 0.25)
    ends = np.interp([0.025, 0.975], np.cumsum(masses) / masses.sum(), grid + 0.005)
    assert (ours.mean, ours.sd, ours.lower, ours.upper) == pytest.approx((mean, sd, *ends), abs=0.01 * sd)
    assert ours.probability == pytest.approx(probability, abs=0.002)


def test_a_subtrial_with_no_events_gets_no_go_however_much_it_borrows(bench):
    rows = counts_as_rows(((60, 100), (10, 100)), ((60, 100), (10, 100)), ((0, 3), (0, 3)))
    last = bench.analyse(rows, (200, 200, 6), endpoint=BINARY, method="hierarchical").subtrials[2]
    assert last.probability > 0.975
    assert last.recommendation == "no-go"


def test_an_outcome_in_neither_list_is_refused_by_row(bench):
    rows = counts_as_rows(((1, 3), (1, 3)))
    rows[2]["outcome"] = "maybe"
    assert 'row 4, column outcome: found "maybe"' in refusal_of(bench.analyse, rows, endpoint=BINARY)


def test_indomethacin_goes_through_its_looks_in_batches(shared, bench):
    text = (shared / "reference/indomethacin/protocol.toml").read_text() + "[[looks]]\noutcomes = 300\ngo = 0.999\n"
    header, *lines = (shared / "data/indo_rct.csv").read_text().splitlines(keepends=True)
    monitor.init(bench.trial, bench.file(text, ".toml"))
    for batch in (lines[::2], lines[1::2]):
        monitor.load(bench.trial, bench.file(header + "".join(batch)))
    monitor.look(bench.trial, reason="The fourth site closed", final=True)
    assert bench.looks() == [(1, False, 301), (2, True, 602)]
    assert 0 < monitor.results(bench.trial, 1).subtrials[1].predictive.probability < 1
    # The published counts; exp(-0.75639), the reference's mean; and Newcombe's interval for 11/77 against 25/87.
    for text in ("11 of 77 (14%)", "25 of 87 (29%)", "0.47 (0.24 to 0.84)", "-14.4 (-26.4 to -1.7)", "Odds ratio"):
        assert text in bench.page(2)


@pytest.mark.parametrize(
    ("seed", "rate", "probability", "sd", "summary"),
    [
        (1, 0.3, 0.6991, 0.8469, (0.4423, -1.2058, 2.1211)),
        (8, 0.05, 0.2002, 1.3210, (-1.1002, -3.8108, 1.4043)),
        (10, 1e-9, 0.1479, 1.8880, (-1.9373, -5.9049, 1.5186)),
    ],
)
def test_a_sparse_ten_level_factor_is_integrated_out(seed, rate, probability, sd, summary):
    """Expected values are from 800,000 draws of a plain Hamiltonian sampler in NumPy; a probability's SE is 0.0005."""
    rng = np.random.default_rng(seed)
    level = rng.integers(10, size=40)
    treated = np.arange(40) % 2 == 1
    events = rng.logistic(size=40) < np.log(rate / (1 - rate)) + 0.8 * treated
    sample = Sample(np.zeros(40, np.int64), treated, events.astype(float), np.eye(10)[level, 1:])
    ours = fit_model(parse_protocol(ONE_SUBTRIAL), sample)[1].posteriors(Method.NONE)
    assert ours.probability[0] == pytest.approx(probability, abs=0.002)
    assert (ours.sd[0], *ours.summary[0]) == pytest.approx((sd, *summary), abs=0.02 * sd)
