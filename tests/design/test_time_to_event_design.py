import math

import numpy as np
import pytest
from scipy.stats import norm

import monitor
from monitor.design.population import Population
from tests.builders import refusal_of
from tests.trial.test_follow_up import SURVIVAL

ENDPOINT = SURVIVAL | {"control_median": 6, "time_unit": "months"}


def design(bench, subtrials, endpoint=(), decision=(), **sections):
    decision = {"margin": 0} | dict(decision)
    return bench.protocol(subtrials=subtrials, endpoint=ENDPOINT | dict(endpoint), decision=decision, **sections)


def test_simulated_patients_have_the_median_the_hazard_ratio_and_the_dropout(bench):
    path = design(bench, [{"id": "A", "size": 40_000}], simulation={"dropout": 0.2})
    sample = Population(monitor.read_protocol(path)).draw(np.array([0.5]), np.random.default_rng(0)).sample
    treated, controls = (sample.rows(sample.treated == arm) for arm in (True, False))
    hazards = [arm.outcome.sum() / arm.time.sum() * 365.25 / 12 for arm in (treated, controls)]
    assert hazards == pytest.approx([math.log(2) / 6 * math.exp(-0.5), math.log(2) / 6], rel=0.03)
    assert 1 - controls.outcome.mean() == pytest.approx(0.2, abs=0.01)


@pytest.mark.slow
def test_size_finds_schoenfelds_number_of_events(bench):
    path = design(bench, [{"id": "A", "size": 100, "events": 70, "per_month": 10}], model={"method": "none"})
    found = monitor.size(path, alpha=0.05, power=0.8, target=0.5, trials=4000, workers=1)
    assert found.events["A"] == pytest.approx(4 * (norm.ppf(0.95) + norm.ppf(0.8)) ** 2 / 0.5**2, rel=0.08)


@pytest.mark.slow
def test_spending_follows_events_and_a_trial_may_end_before_it_is_full(bench):
    subtrials = [{"id": "A", "size": 400, "events": 100, "per_month": 8}]
    path = design(bench, subtrials, decision={"spending": "pocock", "nominal_alpha": 0.2}, looks=[{"events": 40}])
    (found,) = monitor.simulate(path, [[0]], trials=2000, workers=1).subtrials
    assert found.looks[0].go == pytest.approx(0.2 * math.log(1 + (math.e - 1) * 0.4), abs=3 * found.looks[0].go_error)
    assert found.go == pytest.approx(0.2, abs=3 * found.go_error)
    assert found.mean_size < 200


@pytest.mark.slow
def test_a_calibrated_design_with_borrowing_holds_its_rate_on_fresh_seeds(bench, tmp_path):
    subtrials = [{"id": name, "size": 40, "events": 28, "per_month": 4} for name in "AB"]
    path = design(bench, subtrials, decision={"spending": "obrien-fleming"}, looks=[{"events": 28}])
    out = tmp_path / "calibrated.toml"
    found = monitor.calibrate(path, alpha=0.1, trials=1000, out=out, workers=1)
    fresh = monitor.simulate(out, [one.effects for one in found.scenarios], trials=1000, seed=77, workers=1)
    worst = max(rate for run in fresh.runs for rate in run.wrong_go.values())
    print(f"The worst rate on fresh seeds is {worst}")
    assert worst == pytest.approx(0.1, abs=3 * math.sqrt(2 * 0.1 * 0.9 / 1000))


def test_each_scenario_has_its_own_calendar(bench):
    path = design(
        bench, [{"id": name, "size": 40, "events": 20, "per_month": 4} for name in "AB"], looks=[{"events": 15}]
    )
    both = monitor.simulate(path, [[0, 0], [1, 0]], trials=20, workers=1).runs
    assert both[1] == monitor.simulate(path, [[1, 0]], trials=20, workers=1).runs[0]
    assert both[1].subtrials[1].mean_size != both[0].subtrials[1].mean_size


def test_the_template_simulates_and_a_missing_median_is_named(bench):
    text = monitor.template(design="time-to-event")
    report = bench.folder / "design.html"
    found = monitor.simulate(bench.file(text, ".toml"), [[0, 0.7, 0.7]], trials=40, workers=1, report=report)
    assert found.failed_fits == 0 and found.subtrials[0].go < 0.3 < found.subtrials[1].go
    assert "lung: 70, colon: 70, thyroid: 42" in report.read_text()
    without = bench.file(text.replace("control_median = 180", ""), ".toml")
    assert "endpoint.control_median: is needed" in refusal_of(monitor.simulate, without, [[0, 0, 0]])
