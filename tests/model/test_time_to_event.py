"""Cox's regression against an independent implementation, printed estimates, its definition and the twin."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import tomlkit

import monitor
from monitor.endpoints.time_to_event.cox import ordered
from monitor.model.numerics.cox import derivatives
from monitor.model.twin import crosscheck as twin
from monitor.protocol.vocabulary import Method
from monitor.trial.selfcheck import CASES, reference_misses
from tests.model.plain_cox import by_sampling, log_partial_likelihood, on_a_grid
from tests.model.test_twin import fitted

CASE = CASES / "time-to-event"
VAGUE = {"effect_sd": 100, "coefficient_sd": 100}


def one_subtrial(bench, rows, covariates=(), **sections):
    """Each row has an `arm` of 1 or 0, an `outcome` of 1 for an event or 0, a `follow_up` and the covariates."""
    endpoint = {"type": "time-to-event", "better": "lower", "event": "1", "no_event": "0", "covariates": [*covariates]}
    protocol = {
        "trial": {"title": "One subtrial"},
        "subtrials": [{"id": "A", "size": len(rows)}],
        "arms": {"treatment": "1", "control": "0"},
        "endpoint": endpoint,
        "decision": {"margin": 0},
    }
    patients = bench.csv([row | {"patient": n, "subtrial": "A"} for n, row in enumerate(rows)])
    (result,) = monitor.analyse(bench.file(tomlkit.dumps(protocol | sections), ".toml"), patients).subtrials
    return result


def published(path, treated):
    with path.open(newline="") as file:
        return [
            row | {"arm": int(treated(row)), "outcome": row["status"], "follow_up": row["time"]}
            for row in csv.DictReader(file)
        ]


def simulated(size, slopes, last_time, effect=-0.5):
    """Standardised covariates and then treatment; whole times up to `last_time`; and who had the event."""
    rng = np.random.default_rng([size, slopes, last_time])
    z = rng.standard_normal((size, slopes))
    predictors = np.column_stack([(z - z.mean(axis=0)) / z.std(axis=0, ddof=1), np.arange(size) % 2])
    event_time = np.ceil(rng.exponential(last_time / 2 * np.exp(-predictors @ [*[0.5] * slopes, effect])))
    censoring = rng.integers(1, last_time + 1, size)
    return predictors, np.minimum(event_time, censoring), event_time <= censoring


def misses(folder):
    expected = json.loads((folder / "expected.json").read_text())
    assert {"discrepancy", "none"} <= expected["methods"].keys()
    for method, subtrials in expected["methods"].items():
        found = monitor.analyse(folder / "protocol.toml", folder / expected["data"], method=method)
        yield from reference_misses(found, subtrials, sampled=False)  # the tighter of the two tolerances


def test_the_shipped_case():
    assert list(misses(CASE)) == []


@pytest.mark.parametrize("case", ["veteran", "cdisc-skin-events"])
def test_published_trials(shared, case):
    assert list(misses(shared / "reference" / case)) == []


# The printed figures are a maximum and its curvature, to three places. Ours are a mean and an SD, which skew moves.
def test_vague_priors_give_the_printed_estimate_for_lung_cancer(shared, bench):
    rows = published(shared / "data/veteran.csv", lambda row: row["trt"] == "2")
    ours = one_subtrial(bench, rows, ["prior", "karno"], model=VAGUE)
    assert (ours.mean, ours.sd) == pytest.approx((0.180, 0.183), abs=0.002)


@pytest.mark.parametrize(("arm", "printed"), [("Lev", (-0.027, 0.110)), ("Lev+5FU", (-0.372, 0.119))])
def test_vague_priors_give_the_printed_estimates_for_colon_cancer(shared, bench, arm, printed):
    """The printed fit has all three arms, so the third is here too, told from the controls by a covariate."""
    rows = published(shared / "data/colon.csv", lambda row: row["rx"] == arm)
    deaths = [row | {"third": int(row["rx"] not in (arm, "Obs"))} for row in rows if row["etype"] == "2"]
    ours = one_subtrial(bench, deaths, ["third"], model=VAGUE)
    assert (ours.mean, ours.sd) == pytest.approx(printed, abs=0.002)


@pytest.mark.parametrize("last_time", [1, 4, 1000])
@pytest.mark.parametrize("scale", [1, 300])
def test_the_kernel_is_efrons_likelihood_with_its_derivatives(last_time, scale):
    predictors, time, event = simulated(90, 2, last_time)
    rows = ordered(np.column_stack([np.ones(len(time)), predictors, event]), time)
    point = scale * np.array([0.3, -0.8, 0.5])
    precisions = np.array([0.1, 0.2, 0.3])

    def plain(points):
        return log_partial_likelihood(predictors, time, event, points) - 0.5 * points**2 @ precisions

    def plain_gradient(at):
        return (plain(at + steps) - plain(at - steps)) / 2e-3

    steps = 1e-3 * np.eye(3)
    gradient = np.empty(3)
    curvature = np.empty((3, 3))
    assert derivatives(rows, point, precisions, gradient, curvature) == pytest.approx(plain(point[None])[0], rel=1e-10)
    assert gradient == pytest.approx(plain_gradient(point), abs=1e-4)
    bends = [(plain_gradient(point - step) - plain_gradient(point + step)) / 2e-3 for step in steps]
    assert np.tril(curvature) == pytest.approx(np.tril(bends), abs=1e-3)


@pytest.mark.parametrize(
    ("size", "slopes", "last_time", "effect"),
    [
        pytest.param(12, 0, 1000, -0.5, id="few patients"),
        pytest.param(60, 0, 1, -0.5, id="one time for all"),
        pytest.param(40, 1, 3, -0.5, id="heavy ties"),
        pytest.param(30, 0, 1000, -30, id="an arm with no events"),
        pytest.param(30, 1, 5, -30, id="no events, ties and a covariate"),
        pytest.param(50, 5, 6, -0.5, id="five covariates"),
    ],
)
@pytest.mark.slow
def test_the_posterior_is_true_to_its_skew(bench, size, slopes, last_time, effect):
    predictors, time, event = simulated(size, slopes, last_time, effect)
    names = [f"z{j}" for j in range(slopes)]
    rows = [
        dict(zip(names, row[:-1], strict=True)) | {"arm": int(row[-1]), "follow_up": days, "outcome": int(had)}
        for row, days, had in zip(predictors, time, event, strict=True)
    ]
    ours = one_subtrial(bench, rows, names)
    sds = np.full(slopes + 1, 2.5)
    if slopes < 2:
        axes = [np.linspace(-5, 7, 81)] * slopes + [np.arange(-14, 14, 0.02) + 0.01]
        effects, chances = on_a_grid(predictors, time, event, sds, axes)
        in_sds, in_probability = 0.01, 0.002
    else:
        effects, chances = by_sampling(predictors, time, event, sds, draws=200_000)
        in_sds, in_probability = 0.03, 0.005
    mean = chances @ effects
    sd = np.sqrt(chances @ (effects - mean) ** 2)
    assert (ours.mean, ours.sd) == pytest.approx((mean, sd), abs=in_sds * sd)
    assert ours.probability == pytest.approx(chances[effects < 0].sum(), abs=in_probability)


@pytest.mark.slow
def test_the_twin_agrees_with_heavy_ties_and_an_arm_with_no_events_and_catches_a_wrong_result():
    plan, rows, draws, analyses = fitted(CASE / "protocol.toml", CASE / "patients.csv")
    assert len(set(rows.time)) <= 6
    assert not rows.outcome[(rows.subtrial == 2) & (rows.treated == 1)].any()
    right = analyses[Method.DISCREPANCY]
    first, *others = right.subtrials
    wrong = replace(right, subtrials=(replace(first, mean=first.mean + 0.3 * first.sd), *others))
    verdict = twin.compare(plan, rows, draws, wrong)
    assert (verdict.agrees, verdict.differences) == (False, ("A: mean (discrepancy)",))


@pytest.mark.slow
def test_the_cross_check_leaves_out_a_subtrial_that_has_too_few_events(bench):
    with (CASE / "patients.csv").open(newline="") as file:
        rows = [row | {"outcome": "no"} if row["subtrial"] == "B" else row for row in csv.DictReader(file)]
    text = (CASE / "protocol.toml").read_text().replace('covariates = ["z"]', "")
    analysis = monitor.analyse(bench.file(text, ".toml"), bench.csv(rows), crosscheck=True)
    assert [result.mean is not None for result in analysis.subtrials] == [True, False, True]
    assert analysis.crosscheck.agrees, analysis.crosscheck
