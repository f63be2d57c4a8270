import numpy as np
import pytest

import monitor
from tests.builders import patients
from tests.model import brute_force

# Sizes, effects, planning SD, covariates, grid points.
CASES = {
    "two subtrials": ((10, 30), (0.1, 0.6), 0.4, [], 2000),
    "thirty subtrials": ((14,) * 30, tuple(np.linspace(0, 0.9, 30)), 0.4, [], 1200),
    "6 beside 5000": ((6, 5000, 40), (0.5, 0.26, 0.3), 0.4, [], 6000),
    "50 standard errors apart, small": ((20, 20, 20), (0.2, 0.3, 9.2), 0.4, [], 2500),
    "50 standard errors apart, large": ((400, 400), (0.25, 2.25), 0.4, [], 2000),
    "collinear covariates": ((12, 16, 20), (0.2, 0.4, 0.5), 0.4, ["baseline", "twice", "dose"], 3000),
    "sd ten times too large": ((20, 20, 20), (0.2, 0.4, 0.9), 4.0, ["baseline"], 2000),
    "sd ten times too small": ((20, 20, 20), (0.2, 0.4, 0.9), 0.04, ["baseline"], 5000),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_agrees_with_brute_force(bench, case):
    sizes, effects, sd, covariates, points = CASES[case]
    rows = [row | {"twice": 2 * row["baseline"]} for row in patients(sizes, effects, seed=3)]
    rows = [row | {"dose": row["baseline"] - row["twice"] + 1} for row in rows]
    ours = bench.analyse(rows, sizes, endpoint={"sd": sd, "covariates": covariates}).subtrials
    grid, likelihood, unit = brute_force.likelihoods(rows, sd, covariates, points)

    on_grid = {
        "none": brute_force.operational(grid, likelihood),
        "hierarchical": brute_force.exchangeable(grid, likelihood, 1.0),
        "exnex": brute_force.exchangeable(grid, likelihood, 0.5),
    }
    for method, posteriors in on_grid.items():
        for result, posterior in zip(ours, posteriors, strict=True):
            mean, spread, probability = brute_force.grid_summary(grid * unit, posterior, 0.25)
            estimate = result.methods[method]
            assert (estimate.mean, estimate.sd) == pytest.approx((mean, spread), abs=0.01 * spread), method
            assert estimate.probability == pytest.approx(probability, abs=0.002), method

    rng = np.random.default_rng(1)
    for k in {0, 1, len(sizes) - 1}:
        distances = np.delete(brute_force.hellinger(grid, likelihood)[k], k)
        assert list(ours[k].distances.values()) == pytest.approx(distances, abs=0.002)
        draws, weights = brute_force.discrepancy(grid, likelihood, k, 6_000_000 // len(sizes), rng)
        expected, errors = brute_force.summary(draws * unit, weights, 0.25)
        assert errors[0] < 0.05 * expected[1]
        allowed = 4 * errors + [0.01 * expected[1], 0.01 * expected[1], 0.002]
        assert (abs(np.subtract((ours[k].mean, ours[k].sd, ours[k].probability), expected)) < allowed).all()


def test_one_subtrial_is_its_operational_posterior_under_every_method(bench):
    rows = patients((10,), (0.4,))
    (result,) = bench.analyse(rows, (10,)).subtrials
    grid, likelihood, _ = brute_force.likelihoods(rows, 0.4, [], 4000)
    expected = brute_force.grid_summary(grid, brute_force.operational(grid, likelihood)[0], 0.25)
    assert len(result.methods) == 4
    for estimate in result.methods.values():
        assert (estimate.mean, estimate.sd, estimate.probability) == pytest.approx(expected, abs=0.001)


def test_what_cannot_be_computed_is_an_error_not_a_number(bench):
    with pytest.raises(monitor.NotComputable, match=r"endpoint\.sd"):
        bench.analyse(patients((40000, 40000), (0, 1500), sd=0.01), (40000, 40000))


@pytest.mark.parametrize("coefficients", ["separate", "shared"])
@pytest.mark.parametrize("method", ["discrepancy", "none", "hierarchical", "exnex"])
@pytest.mark.slow
def test_degenerate_subtrials_never_go_on_borrowed_data(bench, method, coefficients):
    sizes = (60, 60, 6, 10, 10)
    rows = [row for row in patients(sizes, (1.0,) * 5) if row["subtrial"] != "E"]
    rows = [row for row in rows if row["subtrial"] != "D" or row["arm"] == "active"]
    rows = [row | {"outcome": 5} if row["subtrial"] == "C" else row for row in rows]
    found = bench.analyse(rows, sizes, method=method, model={"coefficients": coefficients})
    assert [one.recommendation for one in found.subtrials] == ["go", "go", "no-go", "not-evaluable", "not-evaluable"]
    assert set(found.subtrials[0].weights) == {"B", "C"}
    assert any("C: all outcomes are identical" in warning for warning in found.warnings)


@pytest.mark.parametrize("seed", range(40))
def test_random_designs_give_finite_ordered_results(bench, seed):
    rng = np.random.default_rng(seed)
    sizes = tuple(int(n) for n in rng.choice([6, 7, 10, 30, 400], rng.integers(1, 7)))
    rows = patients(sizes, rng.normal(0, rng.choice([0.1, 1, 3]), len(sizes)), seed, sd=rng.choice([0.04, 0.4, 4]))
    rows = [row | {"site": rng.choice(list("abc"))} for row in rows]
    model = {"coefficients": str(rng.choice(["separate", "shared"])), "scale": str(rng.choice(["standardised", "raw"]))}
    endpoint = {"covariates": ["baseline"], "factors": ["site"] * (seed % 2)}
    for result in bench.analyse(rows, sizes, model=model, endpoint=endpoint).subtrials:
        assert len(result.methods) == 4
        for one in result.methods.values():
            assert -np.inf < one.lower < one.upper < np.inf
            assert one.sd > 0
            assert 0 <= one.probability <= 1
