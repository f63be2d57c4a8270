"""Single-arm designs, against exact binomial sums."""

import json

import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import binom

import monitor
from benchmarks import single_arm_rates
from monitor.design.predictive import predictive_probabilities
from monitor.protocol.vocabulary import Method
from monitor.records.data_cut import data_cut
from tests.builders import facts_in, in_process, refusal_of
from tests.model import single_arm_quadrature as quadrature
from tests.model.test_single_arm import rows_of, single_arm

ALONE = {"method": "none"}
UNEQUAL = [{"reference_rate": 0.1}, {"reference_rate": 0.3}]


def near(rate, trials):
    """Within 3.5 binomial standard errors."""
    return pytest.approx(rate, abs=3.5 * np.sqrt(rate * (1 - rate) / trials))


def least_go(size, reference, go=0.975):
    return next(events for events in range(size + 1) if quadrature.chance_above(events, size, reference) > go)


def simon(bench, trigger="per_subtrial", better="higher"):
    """Simon's optimal design for 0.25 against 0.45: a No-go with at most 6 of 22, or at most 19 of 57."""
    return single_arm(
        bench,
        (57,),
        endpoint={"better": better, "reference_rate": 0.25 if better == "higher" else 0.75},
        model=ALONE,
        decision={"go": 0.93},
        looks=[{trigger: 22, "no_go": 0.65}],
    )


@pytest.mark.parametrize(("rate", "printed"), [(0.25, 0.0469), (0.45, 0.9002)])
def test_simons_design_has_its_exact_error_rates_and_mean_size(bench, rate, printed):
    trials = 5000
    first_stage = np.arange(7, 23)
    go = binom.pmf(first_stage, 22, rate) @ binom.sf(19 - first_stage, 35, rate)
    stop = binom.cdf(6, 22, rate)
    assert go == pytest.approx(printed, abs=5e-5)
    (found,) = monitor.simulate(simon(bench), [], rates=[[rate]], trials=trials, workers=1).subtrials
    assert found.go == near(go, trials)
    assert found.looks[0].no_go == near(stop, trials)
    assert (57 - found.mean_size) / 35 == near(stop, trials)


@pytest.mark.parametrize("trigger", ["per_subtrial", "outcomes"])
@pytest.mark.parametrize(
    ("better", "expected"),
    [("higher", [(22, None, 6), (57, 20, 19)]), ("lower", [(22, None, 22 - 6), (57, 57 - 20, 57 - 19)])],
)
def test_simons_design_is_given_as_his_counts(bench, trigger, better, expected):
    rules = monitor.simulate(simon(bench, trigger, better), [[0]], trials=1, workers=1).count_rules
    assert [(rule.patients, rule.go, rule.no_go) for rule in rules] == expected
    assert all(rule.exact for rule in rules)


def test_the_benchmarks_row_without_borrowing_is_the_binomial_tail(tmp_path):
    """Six of 20 would be wrong 6.7% of the time, so a Go needs seven."""
    trials = 1000
    _, rates, failed = single_arm_rates.row(tmp_path, Method.NONE, trials)
    wrong, power = binom.sf(6, 20, [0.15, 0.40])
    assert rates == (near(wrong, 5 * trials), near(power, trials), near(power, 5 * trials), near(wrong, trials))
    assert failed == 0


def test_predictive_probability_is_the_binomial_tail_averaged_over_the_posterior(bench):
    draws = 3000
    counts = [(3, 12), (5, 10)]
    protocol = single_arm(bench, (30, 25), UNEQUAL, model=ALONE | {"predictive_draws": draws, "log_odds_unit": 2})
    plan = monitor.read_protocol(protocol)
    patients = data_cut(plan, facts_in(protocol, bench.csv(rows_of(counts))), today=None).patients
    found = predictive_probabilities(plan, patients, stopped=())
    for subtrial, (events, seen) in zip(plan.subtrials, counts, strict=True):
        reference = subtrial.reference_rate
        needed = least_go(subtrial.size, reference) - events
        tails = binom.sf(needed - 1, subtrial.size - seen, expit(logit(reference) + quadrature.EVEN))
        assert found[subtrial.id].probability == near(quadrature.alone(events, seen, reference) @ tails, draws)
        assert found[subtrial.id].failed == 0


def test_rates_are_measured_from_each_subtrials_own_reference(bench):
    trials = 2000
    protocol = single_arm(bench, (20, 30), UNEQUAL, model=ALONE)
    done = in_process("simulate", protocol, "--rates", "0.3,0.3", "--trials", trials, "--workers", 1, "--json")
    found = json.loads(done.stdout)
    first, second = found["subtrials"]
    assert (first["effect"], second["effect"]) == pytest.approx((np.log(27 / 7), 0))
    assert first["go"] == near(binom.sf(least_go(20, 0.1) - 1, 20, 0.3), trials)
    assert second["go"] == near(binom.sf(least_go(30, 0.3) - 1, 30, 0.3), trials)
    assert found["any_wrong_go"] == pytest.approx(second["go"])
    assert [rule["go"] for rule in found["count_rules"]] == [least_go(20, 0.1), least_go(30, 0.3)]


def test_a_target_rate_is_a_different_benefit_in_each_subtrial(bench):
    trials = 1000
    protocol = single_arm(bench, (20, 30), UNEQUAL, model=ALONE)
    options = ("--alpha", 0.1, "--target-rate", 0.45, "--trials", trials, "--workers", 1, "--json")
    found = json.loads(in_process("calibrate", protocol, *options).stdout)
    assert found["targets"] == pytest.approx(logit(0.45) - logit([0.1, 0.3]))
    assert found["confirmed"]
    for power, size, reference in zip(found["power"], (20, 30), (0.1, 0.3), strict=True):
        needed = least_go(size, reference, found["go"][0])
        assert power["power"] == near(binom.sf(needed - 1, size, 0.45), trials)
        assert binom.sf(needed - 1, size, reference) < 0.1 + 3.5 * np.sqrt(0.1 * 0.9 / trials)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        *((("simulate", "--rates", f"0.2,{rate}"), f"--rates: found {rate}.") for rate in (0, 1, -0.1, 40)),
        (("simulate", "--rates", "0.2"), "--rates: has 1 value"),
        (("calibrate", "--alpha", 0.1, "--target-rate", 1.5), "--target-rate: found 1.5"),
        (("calibrate", "--alpha", 0.1, "--target-rate", 0.2), "--target-rate: 0.2 is no benefit in some subtrial"),
        (("calibrate", "--alpha", 0.1, "--target-rate", 0.5, "--target", 1), "--target-rate: stands in for --target"),
    ],
)
def test_a_bad_rate_is_refused_by_option(bench, arguments, expected):
    command, *options = arguments
    done = in_process(command, single_arm(bench, (20, 30), UNEQUAL), *options)
    assert done.returncode != 0
    assert expected in done.stderr


def test_a_continuous_endpoint_has_no_rates(bench):
    assert "needs a single-arm design" in refusal_of(monitor.simulate, bench.protocol(), [], rates=[[0.2, 0.2]])
