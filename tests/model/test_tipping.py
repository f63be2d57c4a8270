"""Missing outcomes move the estimate, and add no information."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

import monitor
from monitor.endpoints.tipping import first_crossing
from tests.builders import patients
from tests.model.test_twin import BINARY
from tests.product.freeze import FROZEN, thaw


def lost(arm, count):
    return [{"patient": f"{arm}{n}", "subtrial": "A", "arm": arm, "withdrawn_on": "2026-01-01"} for n in range(count)]


@pytest.mark.parametrize(("better", "sign"), [("higher", 1), ("lower", -1)])
@pytest.mark.parametrize(("effect", "expected"), [(0.33, -0.042), (0.2, 0.175)])
def test_alone_it_is_where_the_moved_t_posterior_meets_the_threshold(bench, better, sign, effect, expected):
    scores = stats.zscore(np.arange(14), ddof=1)
    rows = [
        {"patient": f"P-{arm}{n}", "subtrial": "A", "arm": arm, "outcome": sign * (mean + 0.4 * score)}
        for arm, mean in (("active", effect), ("placebo", 0))
        for n, score in enumerate(scores)
    ]
    rows += lost("active", 6) + lost("placebo", 6)
    point = bench.analyse(rows, (40,), endpoint={"better": better}, decision={"margin": 0}).subtrials[0].tipping_point
    # The precision's Gamma(0.5, 0.005) prior adds a degree of freedom, and 0.01 to the sum of squares.
    needed = stats.t.ppf(0.975, 27) * np.sqrt((26 * 0.4**2 + 0.01) / 27 * 2 / 14)
    assert point.shift == pytest.approx((needed - effect) / (6 / 20 + 6 / 20), abs=3e-4)
    assert round(point.shift, 3) == expected
    assert not point.adds_information


@pytest.mark.parametrize("coefficients", ["separate", "shared"])
@pytest.mark.parametrize("method", ["none", "discrepancy", "hierarchical", "exnex"])
@pytest.mark.parametrize("effect", [0.7, 0.1])
def test_with_borrowing_it_is_where_moving_the_observed_outcomes_does(bench, coefficients, method, effect):
    """To add a constant to the treated patients' outcomes moves the likelihood, and leaves its spread."""
    rows = patients((40, 40), (effect, 0.6))
    settings = {"method": method, "model": {"coefficients": coefficients}, "endpoint": {"covariates": ["baseline"]}}
    point = (
        bench.analyse(rows + lost("active", 8) + lost("placebo", 5), (53, 40), **settings).subtrials[0].tipping_point
    )
    move = point.shift * (8 / 28 + 5 / 25)
    moved = [row | {"outcome": row["outcome"] + move * (row["subtrial"] + row["arm"] == "Aactive")} for row in rows]
    assert bench.analyse(moved, (53, 40), **settings).subtrials[0].probability == pytest.approx(0.975, abs=1e-3)


def binary_result(bench, treated, controls, missing, method="none", **model):
    rows = [
        {"patient": f"{name}-{arm}{n}", "subtrial": name, "arm": arm, "outcome": "yes" if n < events else "no"}
        for name, counts in (("A", (treated, controls)), ("B", (19, 10)))
        for arm, events in zip(("active", "placebo"), counts, strict=True)
        for n in range(30)
    ]
    rows += lost("active", missing[0]) + lost("placebo", missing[1])
    settings = {"endpoint": BINARY, "decision": {"margin": 0}, "model": model}
    return bench.analyse(rows, (90, 60), method=method, **settings).subtrials[0]


@pytest.mark.parametrize(
    ("treated", "controls", "missing"), [(21, 9, (10, 0)), (21, 9, (10, 10)), (15, 12, (10, 5)), (27, 6, (1, 1))]
)
def test_binary_events_are_the_least_extreme_that_cross(bench, treated, controls, missing):
    """Under flat priors on the log odds, each arm's rate has a beta posterior."""
    rates = stats.beta.ppf((np.arange(2000) + 0.5) / 2000, controls, 30 - controls)

    def goes(events):
        move = logit((treated + events[0]) / (30 + missing[0])) - logit(treated / 30)
        move -= logit((controls + events[1]) / (30 + missing[1])) - logit(controls / 30)
        return stats.beta.sf(expit(logit(rates) - move), treated, 30 - treated).mean() > 0.975

    expected = np.array(missing) * (treated, controls) / 30
    pairs = itertools.product(range(missing[0] + 1), range(missing[1] + 1))
    changes = {pair: abs(pair - expected).sum() for pair in pairs if goes(pair) != goes(expected)}
    found = binary_result(bench, treated, controls, missing, effect_sd=30.0, coefficient_sd=30.0).tipping_point.events
    assert found in ([pair for pair in changes if changes[pair] == min(changes.values())] or [None])


@pytest.mark.parametrize("method", ["none", "discrepancy", "hierarchical", "exnex"])
def test_an_arm_with_only_events_has_a_tipping_point(bench, method):
    result = binary_result(bench, 30, 22, (15, 0), method)
    assert result.recommendation == "go"
    assert 0 <= result.tipping_point.events[0] < 15


@pytest.mark.parametrize("last", [0, 1, 7, 20, 333])
def test_the_search_misses_no_step(last):
    for first in range(last + 1):
        assert first_crossing(lambda step, first=first: step >= first, last) == first
    assert first_crossing(lambda step: False, last) is None


def test_a_released_looks_tipping_point_is_labelled_as_of_the_earlier_method(bench):
    thaw(min(FROZEN.glob("*.sql.xz")), bench.trial.folder)
    monitor.upgrade(bench.trial)
    points = [one.tipping_point for one in monitor.results(bench.trial, 3).subtrials if one.tipping_point]
    assert {point.adds_information for point in points} == {True}
    monitor.report(bench.trial, 3)
    page = (bench.trial.folder / "reports/closed/look-03-closed-v2.html").read_text()
    assert "by an earlier method" in page
    assert "no more certain" not in page
