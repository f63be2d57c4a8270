"""Simulating several doses and required endpoints, against figures that the normal distribution gives."""

import math

import numpy as np
import pytest
from scipy import stats

import monitor
from monitor.design.population import Population
from tests.builders import in_process, refusal_of

DOSES = {"treatment": None, "doses": {"low": ["L"], "high": ["H"]}}
PAIN = {"id": "pain", "better": "lower", "sd": 2, "outcome": "pain", "go": 0.9}
BINARY = {"type": "binary", "better": "lower", "event": "1", "no_event": "0", "sd": None}
SURVIVAL = BINARY | {"type": "time-to-event", "control_median": 200}


def design(bench, sizes, endpoint=(), decision=(), model=(), **sections):
    if "subtrials" not in sections:
        sections["subtrials"] = [{"id": name, "size": size} for name, size in zip("ABC", sizes, strict=False)]
    return bench.protocol(
        endpoint={"sd": 1, "better": "higher", "covariates": None} | dict(endpoint),
        decision={"margin": 0} | dict(decision),
        model=dict(model),
        **sections,
    )


def stated(table):
    return {key: value for key, value in table.items() if value is not None}


@pytest.mark.slow
def test_calibration_finds_dunnetts_value(bench):
    path = design(bench, [600], arms=DOSES, model={"method": "none"})
    found = monitor.calibrate(path, alpha=0.025, trials=20_000, workers=1)
    # The quantile's standard error is sqrt(a (1 - a) / n) over the density there, which is 0.061.
    assert found.z[-1] == pytest.approx(2.212, abs=3 * 0.018)
    assert found.confirmed


@pytest.mark.slow
def test_doses_share_their_controls(bench):
    path = design(bench, [300], arms=DOSES, decision={"go": 0.8}, model={"method": "none"})
    found = monitor.simulate(path, [[0, 0]], trials=4000, workers=1)
    either = 1 - stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf([stats.norm.ppf(0.8)] * 2)
    assert found.wrong_go["A"] == pytest.approx(either, abs=3 * found.any_wrong_go_error)
    assert [(one.dose, one.go) for one in found.subtrials] == [
        (dose, pytest.approx(0.2, abs=0.02)) for dose in ("low", "high")
    ]


@pytest.mark.parametrize("endpoint", [{}, BINARY | {"control_rate": 0.4}, SURVIVAL], ids=["score", "binary", "time"])
def test_a_dropped_doses_places_lapse(bench, endpoint):
    subtrials = [{"id": "A", "size": 300, "per_month": 10}]
    path = design(bench, [], endpoint, subtrials=subtrials, arms=DOSES, looks=[{"enrolled": 150, "no_go": 0.02}])
    low, high = monitor.simulate(path, [[-2.5, 1.2]], trials=30, workers=1).subtrials
    assert (low.looks[0].no_go, high.looks[1].go) == (1, pytest.approx(1, abs=0.1))
    assert high.mean_size == 250


@pytest.mark.parametrize("correlation", [0, 0.8])
@pytest.mark.slow
def test_a_go_needs_both_of_two_correlated_endpoints(bench, correlation):
    path = design(
        bench, [200], decision={"go": 0.7}, secondary=[PAIN | {"go": 0.6}], simulation={"correlation": correlation}
    )
    (found,) = monitor.simulate(path, [[0]], trials=3000, workers=1).subtrials
    both = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf(-stats.norm.ppf([0.7, 0.6]))
    assert found.go == pytest.approx(both, abs=3 * found.go_error)


@pytest.mark.parametrize(("wait", "measured"), [(True, 200), (False, 100)])
def test_a_simulated_final_look_waits_for_a_late_endpoint_as_a_real_one_does(bench, wait, measured):
    late = PAIN | {"outcome_delay_days": 3000, "wait": wait}
    path = design(bench, [], subtrials=[{"id": "A", "size": 200, "per_month": 10}], secondary=[late])
    (found,) = monitor.simulate(path, [[3]], secondary_effects={"pain": [0.5]}, trials=400, workers=1).subtrials
    error = 2 * PAIN["sd"] / math.sqrt(measured)
    assert found.go == pytest.approx(stats.norm.cdf(0.5 / error - stats.norm.ppf(0.9)), abs=3 * found.go_error)


def test_each_kind_of_required_endpoint_keeps_its_own_distribution(bench):
    rash = stated(BINARY) | {"id": "rash", "outcome": "rash", "control_rate": 0.3, "go": 0.9}
    death = stated(SURVIVAL) | {"id": "death", "outcome": "dead", "follow_up": "days", "go": 0.9}
    path = design(bench, [40_000], secondary=[rash, death], simulation={"correlation": 0.6})
    benefits = np.array([0.0])
    cohort = Population(monitor.read_protocol(path)).draw(benefits, np.random.default_rng(0), [benefits] * 2)
    rashes, deaths = (one.sample for one in cohort.required)
    assert rashes.outcome.mean() == pytest.approx(0.3, abs=0.01)
    assert np.median(deaths.time) == pytest.approx(200, rel=0.03)
    # Those who do well on one do well on all. For a Gaussian copula, Spearman's rho is (6 / pi) asin(r / 2).
    assert stats.spearmanr(cohort.sample.outcome, deaths.time)[0] == pytest.approx(
        6 / math.pi * math.asin(0.3), abs=0.02
    )
    assert np.corrcoef(cohort.sample.outcome, rashes.outcome)[0, 1] < -0.3


@pytest.mark.slow
def test_a_design_with_doses_a_required_endpoint_and_borrowing_holds_its_rate(bench, tmp_path):
    path = design(
        bench,
        [36, 36],
        arms=DOSES,
        secondary=[PAIN],
        simulation={"correlation": 0.5},
        looks=[{"outcomes": 36, "go": 0.99}],
    )
    out = tmp_path / "calibrated.toml"
    found = monitor.calibrate(path, alpha=0.1, target=1, secondary_targets={"pain": 0.3}, trials=1500, out=out)
    assert monitor.read_protocol(out).calibration_state == "calibrated"
    scenarios = [one.effects for one in found.scenarios] + [[0, 1, 0, 1], [0, 0, 0, 1]]
    fresh = monitor.simulate(out, scenarios, secondary_effects={"pain": [9]}, trials=1500, seed=77)
    worst = max(rate for run in fresh.runs for rate in run.wrong_go.values())
    assert worst == pytest.approx(0.1, abs=3 * math.sqrt(2 * 0.1 * 0.9 / 1500))
    assert all(one.power < 0.35 for one in found.power)  # So slight a benefit in pain is seldom shown.


@pytest.mark.slow
def test_size_covers_every_arm(bench):
    path = design(bench, [90], arms=DOSES, model={"method": "none"})
    found = monitor.size(path, alpha=0.05, power=0.8, target=0.5, trials=2000, workers=1)
    dunnett = 1.916
    assert found.sizes["A"] == pytest.approx(3 * 2 * (dunnett + stats.norm.ppf(0.8)) ** 2 / 0.5**2, rel=0.12)


def test_the_command_names_doses_and_the_required_endpoints_effects(bench, tmp_path):
    path = design(bench, [30, 30], arms=DOSES, secondary=[PAIN])
    options = ["--effects", "0,1,0,1", "--trials", "20", "--report", tmp_path / "design.html"]
    printed = in_process("simulate", path, *options).stdout
    assert "True benefits 0 / 1, 0 / 1; for pain, 0 / 2, 0 / 2" in printed
    assert "B (high)" in printed
    assert "for pain, 0.4" in in_process("simulate", path, *options, "--secondary-effects", "pain=0.4").stdout
    assert "Give 4, for A (low), A (high), B (low), B (high)" in refusal_of(monitor.simulate, path, [[0, 1]])
    assert "no required endpoint" in refusal_of(monitor.simulate, path, [[0] * 4], secondary_effects={"pian": [1]})
