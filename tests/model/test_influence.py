"""A recommendation that rests on one far patient must say so."""

import numpy as np
import pytest
from scipy import stats

import monitor
from monitor.analysis import influence
from monitor.model.outliers import covariate_distances, residual_distances
from tests.builders import in_process, patients
from tests.model.test_twin import BINARY
from tests.reports.test_pages import first_page

NO_MARGIN = {"decision": {"margin": 0}}


def subtrial(name, effect, per_arm=14):
    scores = stats.zscore(stats.norm.ppf((np.arange(per_arm) + 0.5) / per_arm), ddof=1)
    return [
        {"patient": f"{name}-{arm}{n}", "subtrial": name, "arm": arm, "outcome": round(mean + 0.4 * score, 4)}
        for arm, mean in (("active", effect), ("placebo", 0))
        for n, score in enumerate(scores)
    ]


def control(name, outcome, patient="Odd"):
    return [{"patient": patient, "subtrial": name, "arm": "placebo", "outcome": outcome}]


def test_one_control_seven_sds_high_turns_a_go_into_a_no_go(bench):
    found = bench.analyse(subtrial("A", 0.4) + control("A", 2.8), (29,), **NO_MARGIN)
    (one,) = found.subtrials[0].influence
    assert (found.subtrials[0].recommendation, one.recommendation) == ("no-go", "go")
    assert (one.patient, one.subtrial, one.covariate) == ("Odd", "A", None)
    assert one.distance == pytest.approx(7 / np.sqrt(1 + 1 / 14), abs=1e-3)
    assert one.probability == pytest.approx(stats.t.cdf(0.4 / np.sqrt((26 * 0.16 + 0.01) / 27 / 7), 27), abs=1e-4)
    assert any("without Odd, whose outcome is far" in warning for warning in found.warnings)


@pytest.mark.parametrize(("effect", "outcome"), [(1.5, 2.8), (0.32, 0.8)], ids=["changes nothing", "is not far"])
def test_a_patient_must_both_be_far_and_change_the_recommendation(bench, effect, outcome):
    found = bench.analyse(subtrial("A", effect) + control("A", outcome), (29,), **NO_MARGIN).subtrials[0]
    assert found.recommendation == ("go" if effect > 1 else "no-go")
    assert found.influence == ()


@pytest.mark.parametrize("method", ["discrepancy", "hierarchical", "exnex"])
def test_the_patient_may_be_in_a_lender(bench, method):
    rows = subtrial("A", 0.27) + subtrial("B", 0.36)
    without = bench.analyse(rows, (28, 29), method=method, **NO_MARGIN).subtrials[0]
    found = bench.analyse(rows + control("B", 6), (28, 29), method=method, **NO_MARGIN)
    (one,) = found.subtrials[0].influence
    assert (one.subtrial, one.recommendation) == ("B", "go")
    assert one.probability == pytest.approx(without.probability)
    assert any(warning.startswith("A: ") and "Odd in B" in warning for warning in found.warnings)


def test_a_far_covariate_is_found_although_the_fit_passes_through_it(bench):
    rows = subtrial("A", 0.5)
    rows = [row | {"baseline": np.cos(n), "outcome": row["outcome"] / 2 + np.cos(n)} for n, row in enumerate(rows)]
    rows += [control("A", 0)[0] | {"baseline": 100}]
    (one,) = bench.analyse(rows, (29,), endpoint={"covariates": ["baseline"]}, **NO_MARGIN).subtrials[0].influence
    assert (one.patient, one.covariate, one.recommendation) == ("Odd", "baseline", "go")


def test_a_lone_event_is_not_far(bench):
    rows = [row | {"outcome": "yes" if n == 0 else "no"} for n, row in enumerate(subtrial("A", 0))]
    assert bench.analyse(rows, (28,), endpoint=BINARY, **NO_MARGIN).subtrials[0].influence == ()


@pytest.mark.parametrize("outliers", [1, 2, 4])
def test_outliers_do_not_mask_each_other(outliers):
    values = np.append(stats.norm.ppf((np.arange(14) + 0.5) / 14), [7] * outliers)
    assert np.flatnonzero(covariate_distances(values) > 4).tolist() == list(range(14, 14 + outliers))


@pytest.mark.parametrize("values", [[np.nan] * 6, [0] * 30 + [1], [1, 2, 3], [0] * 8 + [1, 2, 2, 3, np.nan]])
def test_sparse_and_tied_covariates_have_no_outliers(values):
    assert covariate_distances(np.array(values, dtype=float)).max() < 4


def test_too_few_patients_for_the_covariates_are_not_far():
    rng = np.random.default_rng(0)
    assert not residual_distances(rng.normal(size=(6, 8)), rng.normal(size=6), np.ones(6, dtype=bool), 0.1).any()


def test_refits_are_bounded_and_the_rest_are_owned_up_to(bench, monkeypatch):
    fits = []
    fit_model = influence.fit_model
    monkeypatch.setattr(influence, "fit_model", lambda *given: fits.append(1) or fit_model(*given))
    rows = patients((1000,), (0.5,))
    rows[:30] = [row | {"outcome": 10} for row in rows[:30]]
    found = bench.analyse(rows, (1000,))
    assert len(fits) == 20
    assert any("not checked for 10 patients of the 30" in note for note in found.notes)


def test_a_look_says_so_once_on_page_one_and_only_where_it_is_closed(bench):
    bench.init((29,), **NO_MARGIN)
    bench.load(subtrial("A", 0.4) + control("A", 2.8125))
    assert first_page(bench.page(1)).count("without Odd, whose outcome is far from the rest, it would be Go") == 1
    assert "Single patients who change a recommendation" in bench.page(1)
    warned = in_process("results", *bench.options).stderr
    assert "without Odd" in warned
    for text in (bench.page(1, "open"), repr(monitor.audit_events(bench.trial))):
        assert "far from the rest" not in text and "2.8125" not in text
    assert "2.81" not in warned
    assert monitor.reproduce(bench.trial).ok
