import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.model.discrepancy import borrowing_weights
from tests.builders import patients

SIZES, EFFECTS = {"A": 10, "B": 14, "C": 24}, (0.2, 0.5, 0.9)
ADJUSTED = {"covariates": ["baseline"]}
BOTH = pytest.mark.parametrize("coefficients", ["separate", "shared"])
seeds = given(seed=st.integers(0, 10**6))
few = settings(max_examples=6)


def numbers(analysis, unit=1.0):
    """Every method's estimates by subtrial; a negative unit mirrors them."""
    return np.array(
        [
            [one.mean / unit, one.sd / abs(unit), *sorted((one.lower / unit, one.upper / unit)), one.probability]
            for result in sorted(analysis.subtrials, key=lambda result: result.id)
            for one in result.methods.values()
        ]
    )


@BOTH
@few
@seeds
def test_order_of_rows_ids_and_subtrials_does_not_matter(bench, coefficients, seed):
    rows, settings = patients(SIZES, EFFECTS, seed), {"endpoint": ADJUSTED, "model": {"coefficients": coefficients}}
    shuffled = [row | {"patient": f"N{n}"} for n, row in enumerate(random.Random(seed).sample(rows, len(rows)))]
    other = bench.analyse(shuffled, dict(reversed(SIZES.items())), **settings)
    assert numbers(other) == pytest.approx(numbers(bench.analyse(rows, SIZES, **settings)), abs=1e-7)


@BOTH
@few
@given(seed=st.integers(0, 10**6), unit=st.sampled_from([1e-4, 3.0, 1e5]), origin=st.sampled_from([-1e3, 0, 1e4]))
def test_units_and_origin_do_not_matter(bench, coefficients, seed, unit, origin):
    rows, model = patients(SIZES, EFFECTS, seed), {"coefficients": coefficients}
    moved = [
        row | {"outcome": (row["outcome"] + origin) * unit, "baseline": row["baseline"] * 70 + origin} for row in rows
    ]
    other = bench.analyse(
        moved, SIZES, endpoint=ADJUSTED | {"sd": 0.4 * unit}, decision={"margin": 0.25 * unit}, model=model
    )
    assert numbers(other, unit) == pytest.approx(
        numbers(bench.analyse(rows, SIZES, endpoint=ADJUSTED, model=model)), abs=1e-7
    )


@BOTH
@few
@seeds
def test_reversing_the_direction_of_benefit_mirrors_the_results(bench, coefficients, seed):
    rows, model = patients(SIZES, EFFECTS, seed), {"coefficients": coefficients}
    negated = [row | {"outcome": -row["outcome"]} for row in rows]
    other = bench.analyse(negated, SIZES, endpoint=ADJUSTED | {"better": "lower"}, model=model)
    assert numbers(other, -1) == pytest.approx(
        numbers(bench.analyse(rows, SIZES, endpoint=ADJUSTED, model=model)), abs=2e-5
    )


@few
@seeds
def test_distances_are_symmetric_and_in_the_unit_interval(bench, seed):
    results = {result.id: result for result in bench.analyse(patients(SIZES, EFFECTS, seed), SIZES).subtrials}
    for result in results.values():
        assert sum(result.weights.values()) == pytest.approx(1)
        assert all(
            0 <= distance == results[other].distances[result.id] <= 1 for other, distance in result.distances.items()
        )


def test_equal_distances_give_equal_weights_and_weights_flatten_as_s0_grows():
    assert borrowing_weights(0.4 * (1 - np.eye(4)), 0.15)[0] == pytest.approx([0, 1 / 3, 1 / 3, 1 / 3])
    distances = np.array([[0, 0.1, 0.7], [0.1, 0, 0.5], [0.7, 0.5, 0]])
    nearest = [borrowing_weights(distances, s0)[0, 1] for s0 in (0.15, 0.45, 1000)]
    assert nearest == pytest.approx([1 / (1 + math.exp(-0.6 / s0)) for s0 in (0.15, 0.45, 1000)])


def test_identical_subtrials_approach_complete_pooling(bench):
    rows = patients((60,), (0.5,))
    twins = [row | {"patient": row["patient"] + "x", "subtrial": "B"} for row in rows]
    borrowed = bench.analyse(rows + twins, (60, 60)).subtrials[0]
    (pooled,) = bench.analyse(rows + [row | {"subtrial": "A"} for row in twins], (120,)).subtrials
    assert borrowed.distances["B"] == pytest.approx(0, abs=1e-9)
    assert (borrowed.mean, borrowed.sd) == pytest.approx((pooled.mean, pooled.sd), rel=0.01)
    assert borrowed.patients_borrowed == pytest.approx(60, rel=0.1)


def test_opposite_effects_are_far_apart_and_barely_move_each_other(bench):
    for result in bench.analyse(patients((40, 40), (0.8, -0.8)), (40, 40)).subtrials:
        assert min(result.distances.values()) > 0.99
        assert abs(result.mean - result.methods["none"].mean) < 0.15 * result.sd


def test_sensitivity_equals_reanalysis(bench):
    rows = patients(SIZES, EFFECTS)
    result = bench.analyse(rows, SIZES, model={"scale": "raw"}).subtrials[0]
    other_s0 = bench.analyse(rows, SIZES, model={"scale": "raw", "s0": 0.45}).subtrials[0]
    without = bench.analyse([row for row in rows if row["subtrial"] != "B"], SIZES, model={"scale": "raw"}).subtrials[0]
    assert list(result.probability_by_s0) == ["0.15", "0.25", "0.35", "0.45"]
    assert result.probability_by_s0["0.45"] == pytest.approx(other_s0.probability, abs=1e-6)
    assert result.probability_without["B"] == pytest.approx(without.probability, abs=1e-6)


def test_a_factor_is_its_indicator_columns_and_gaps_take_the_subtrial_mean(bench):
    rng = random.Random(0)
    rows = [row | {"site": rng.choice("abc"), "flat": 1} for row in patients(SIZES, EFFECTS)]
    by_hand = [row | {"b": float(row["site"] == "b"), "c": float(row["site"] == "c")} for row in rows]
    others = [row["baseline"] for row in rows[1:] if row["subtrial"] == rows[0]["subtrial"]]
    by_hand[0]["baseline"], rows[0]["baseline"] = sum(others) / len(others), ""
    found = bench.analyse(rows, SIZES, endpoint={"covariates": ["baseline", "flat"], "factors": ["site"]})
    assert numbers(found) == pytest.approx(
        numbers(bench.analyse(by_hand, SIZES, endpoint={"covariates": ["baseline", "b", "c"]})), abs=1e-7
    )
    assert [note.split()[:4] for note in found.notes] == [
        ["flat", "does", "not", "vary"],
        ["baseline", "is", "missing", "for"],
    ]


CONSTANTS = ["working_sd", "effect_sd", "coefficient_sd", "coefficient_spread", "precision_shape", "precision_rate"]
CONSTANTS += ["s0", "slab_lower", "slab_upper", "spike", "mu_sd", "tau_scale", "exchangeable", "nex_sd"]


@pytest.mark.parametrize("constant", CONSTANTS)
def test_every_prior_constant_is_a_setting(bench, constant):
    rows, model = patients(SIZES, EFFECTS), {"coefficients": "shared"}
    changed = bench.analyse(
        rows, SIZES, model=model | {constant: 3 if constant in ("spike", "precision_shape") else 0.3}
    )
    assert abs(numbers(changed) - numbers(bench.analyse(rows, SIZES, model=model))).max() > 1e-3


def test_shared_coefficients_are_seeded_and_within_their_stated_error(bench):
    rows = patients(SIZES, EFFECTS)
    first, again, other = (
        bench.analyse(rows, SIZES, model={"coefficients": "shared", "seed": seed}) for seed in (1, 1, 2)
    )
    assert first == again
    for one, two in zip(first.subtrials, other.subtrials, strict=True):
        assert 0 < abs(one.probability - two.probability) < 0.002
        assert 0 < one.numerical_error < 0.002


def test_a_residual_sd_far_from_the_plan_is_flagged(bench):
    assert "more than 3 times above" in bench.analyse(patients(sd=4)).warnings[-1]
    assert not bench.analyse(patients()).warnings
