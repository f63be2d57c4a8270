from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.common.proportions import risk_difference
from monitor.protocol.rule import Thresholds
from monitor.reports import wording


@pytest.mark.parametrize(
    ("value", "go", "expected"),
    [
        (0.5, 0.975, "50.0%"),
        (1.0, 0.975, ">99.9%"),
        (0.0, 0.975, "<0.1%"),
        (0.97496, 0.975, "97.496%"),
        (0.97504, 0.975, "97.504%"),
        (0.99995, 0.999983, "99.9950%"),
        (1.0, 0.999983, ">99.9999%"),
    ],
)
def test_probabilities(value, go, expected):
    assert wording.probability(value, Thresholds(go)) == expected


@given(st.sampled_from([0.0001, 0.05, 0.975, 0.999, 0.999983]), st.floats(-1, 1), st.integers(0, 12))
def test_a_probability_is_never_certain_nor_rounded_across_its_threshold(limit, offset, smallness):
    value = min(1.0, max(0.0, limit + offset / 10**smallness))
    text = wording.probability(value, Thresholds(limit))
    shown = Decimal(text.strip("<>%")) / 100 + {">": 1, "<": -1}.get(text[0], 0) * Decimal("1e-20")
    assert 0 < shown < 1
    assert (shown > Decimal(repr(limit)), shown < Decimal(repr(limit))) == (value > limit, value < limit)


@pytest.mark.parametrize(
    ("treated", "controls", "expected"),
    [
        ((56, 70), (48, 80), (20, 5.24, 33.39)),
        ((0, 10), (0, 20), (0, -16.11, 27.75)),
        ((10, 10), (0, 20), (100, 67.91, 100)),
    ],
)
def test_risk_differences_match_newcombes_examples(treated, controls, expected):
    assert risk_difference(treated, controls) == pytest.approx(expected, abs=0.01)


def test_a_rate_of_none_or_all_is_only_as_precise_as_its_trials():
    assert [wording.rate(value, 0, trials) for value, trials in ((0, 40), (1, 40), (0, 10_000))] == [
        "<7.3%",
        ">92.7%",
        "<0.1%",
    ]


@pytest.mark.parametrize(
    ("value", "go", "shown"),
    [(0.999702, 0.99970412345678, "just under 99.970%"), (0.999698, 0.99969612345678, "just over 99.970%")],
)
def test_a_probability_between_a_threshold_and_its_rounding_does_not_contradict_it(value, go, shown):
    assert (wording.threshold(go), wording.probability(value, Thresholds(go))) == ("99.970%", shown)
