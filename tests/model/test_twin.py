from dataclasses import replace

import numpy as np
import pytest

import monitor
from monitor.analysis.estimates import analyse_patients
from monitor.endpoints.kinds import KINDS
from monitor.model.twin import crosscheck as twin
from monitor.model.twin.likelihoods.kinds import LIKELIHOODS, likelihood_of
from monitor.model.twin.nuts import fit_by_nuts
from monitor.model.twin.rows import regression_rows
from monitor.protocol.rule import LookRule, Thresholds
from monitor.protocol.vocabulary import Method
from monitor.records.data_cut import data_cut
from monitor.trial.selfcheck import CASES
from tests.builders import facts_in, patients, refusal_of
from tests.model.test_single_arm import rows_of, single_arm

BINARY = {"type": "binary", "sd": None, "event": ["yes"], "no_event": ["no"]}


def fitted(protocol, file):
    plan = monitor.read_protocol(protocol)
    people = data_cut(plan, facts_in(protocol, file), today=None).patients
    rows = regression_rows(plan, people)
    draws = fit_by_nuts(plan, rows)
    analyses = {
        method: analyse_patients(plan.with_method(method), people, LookRule(Thresholds.at_final(plan)))
        for method in Method
    }
    for analysis in analyses.values():
        verdict = twin.compare(plan, rows, draws, analysis)
        assert verdict.agrees, (analysis.method, verdict)
        assert verdict.r_hat < 1.02
    return plan, rows, draws, analyses


@pytest.mark.parametrize("case", ["paper-separate", "paper-shared"])
@pytest.mark.slow
def test_agrees_on_the_papers_design_and_catches_wrong_results(case):
    plan, rows, draws, analyses = fitted(CASES / case / "protocol.toml", CASES / case / "patients.csv")
    right = analyses[Method.DISCREPANCY]
    fifth = right.subtrials[4]
    for name, wrong in {
        "mean": fifth.mean + 0.3 * fifth.sd,
        "sd": 1.25 * fifth.sd,
        "probability": fifth.probability - 0.1,
    }.items():
        subtrials = (*right.subtrials[:4], replace(fifth, **{name: wrong}), right.subtrials[5])
        verdict = twin.compare(plan, rows, draws, replace(right, subtrials=subtrials))
        assert (verdict.agrees, verdict.differences) == (False, (f"S5: {name} (discrepancy)",))
    assert not twin.compare(plan, rows, replace(draws, r_hat=1.2), right).agrees


@pytest.mark.slow
def test_agrees_on_vemurafenib_and_catches_wrong_results():
    plan, rows, draws, analyses = fitted(CASES / "vemurafenib/protocol.toml", CASES / "vemurafenib/patients.csv")
    for method, right in analyses.items():
        *others, last = right.subtrials
        for name, wrong in {
            "mean": last.mean + 0.4 * last.sd,
            "probability": last.probability - 0.15,
            "rate": replace(last.rate, mean=last.rate.mean + 0.06),
        }.items():
            verdict = twin.compare(
                plan, rows, draws, replace(right, subtrials=(*others, replace(last, **{name: wrong})))
            )
            assert (verdict.agrees, verdict.differences) == (False, (f"anaplastic thyroid: {name} ({method})",))


@pytest.mark.slow
def test_agrees_on_a_single_arm_with_references_and_margins_by_subtrial(bench):
    counts = [(1, 2), (0, 12), (9, 30), (6, 6)]  # The first is not evaluable, so positions shift.
    subtrials = [{"reference_rate": 0.9, "margin": 3}, {"margin": 0}, {"reference_rate": 0.45}, {"margin": -1.5}]
    sections = {
        "endpoint": {"better": "lower"},
        "model": {"log_odds_unit": 2, "nex_sd": 10},
        "decision": {"margin": 0.5, "min_per_arm": 3},
    }
    fitted(single_arm(bench, [size for _, size in counts], subtrials, **sections), bench.csv(rows_of(counts)))


def test_every_kind_has_a_model_and_an_unknown_one_is_an_error(bench):
    assert LIKELIHOODS.keys() == KINDS.keys()
    plan = monitor.read_protocol(bench.protocol())
    ordinal = plan.model_copy(update={"endpoint": plan.endpoint.model_copy(update={"type": "ordinal"})})
    assert 'endpoint.type: found "ordinal"' in refusal_of(likelihood_of, ordinal)


@pytest.mark.slow
def test_agrees_on_indomethacin_with_a_covariate(shared, bench):
    text = (
        (shared / "reference/indomethacin/protocol.toml")
        .read_text()
        .replace("covariates = []", 'covariates = ["risk"]')
    )
    fitted(bench.file(text, ".toml"), shared / "data/indo_rct.csv")


@pytest.mark.slow
def test_agrees_under_complete_separation(bench):
    rng, sizes = np.random.default_rng(0), (20, 20, 30)
    event = {
        "A": lambda row: row["arm"] == "active",
        "B": lambda row: row["baseline"] > 0,
        "C": lambda row: rng.random() < 0.4,
    }
    rows = [row | {"outcome": "yes" if event[row["subtrial"]](row) else "no"} for row in patients(sizes, (0, 0, 0))]
    rows = [row | {"site": rng.choice(["x", "y", "z", ""])} for row in rows]
    subtrials = [{"id": "A", "size": 20, "margin": 4}, {"id": "B", "size": 20, "margin": -1}, {"id": "C", "size": 30}]
    endpoint = BINARY | {"covariates": ["baseline"], "factors": ["site"]}
    fitted(bench.protocol(sizes, subtrials=subtrials, endpoint=endpoint), bench.csv(rows))


def test_a_failed_fit_is_a_prominent_audited_warning(bench, monkeypatch):
    def fail(*_):
        raise FloatingPointError("quoting 5.1234")

    monkeypatch.setattr(twin, "fit_by_nuts", fail)
    bench.init(model={"crosscheck": True})
    (warning,) = bench.load(patients()).work.warnings
    assert "FAILED" in warning
    assert "5.1234" not in warning
    assert warning in bench.page(1).split('<section id="section-1">')[0]
    assert not monitor.reproduce(bench.trial, 1, crosscheck=True).ok
    assert len(bench.events("warning")) == 2
