"""Importance sampling of the scales, for shared coefficients."""

import numpy as np
import pytest

from benchmarks.measure import simulated_sample
from benchmarks.paper_design import SCENARIOS, SIZES, paper_protocol
from monitor.analysis.fitting import fit_model
from monitor.design.batches import trial_rng
from monitor.design.population import Population
from monitor.endpoints.continuous import shared
from monitor.model.numerics import importance
from monitor.model.numerics.proposal import Target, fit_blend, fit_proposal
from monitor.model.numerics.quasi_random import sobol_points
from monitor.protocol.parse import parse_protocol
from monitor.protocol.vocabulary import Method


def test_a_blend_integrates_a_correlated_normal_with_evener_weights_than_a_product():
    covariance = np.array([[1, 0.8], [0.8, 1]])
    constant = np.log(2 * np.pi * np.sqrt(np.linalg.det(covariance)))
    target = Target(lambda x: -0.5 * (x * np.linalg.solve(covariance, x)).sum(axis=0) - constant, np.full(2, -np.inf))
    product = fit_proposal(target, np.zeros(2), np.full(2, -3.0), np.full(2, 3.0))
    points, log_proposal = product.draw(sobol_points(2, 2**14, 0))
    before = target.log_density(points) - log_proposal

    blend = fit_blend(target, product, points, before)
    points, log_proposal = blend.draw(sobol_points(3, 2**18, 0))
    weights = np.exp(target.log_density(points) - log_proposal)
    assert weights.mean() == pytest.approx(1, abs=0.005)
    assert np.cov(points, aweights=weights) == pytest.approx(covariance, abs=0.02)
    assert weights.std() < np.exp(before).std() / 2


def probabilities(protocol, sample):
    return fit_model(protocol, sample)[1].posteriors(Method.DISCREPANCY).probability


def test_sixty_subtrials_give_the_same_answer_on_another_seed():
    text = paper_protocol(SIZES * 10, "shared")
    one, other = (parse_protocol(text.replace("model = {", f"model = {{ seed = {seed},")) for seed in (1, 2))
    sample = simulated_sample(one, 1)
    assert probabilities(one, sample) == pytest.approx(probabilities(other, sample), abs=0.005)


def test_refitting_agrees_with_many_more_points_from_the_first_proposal(monkeypatch):
    protocol = parse_protocol(paper_protocol(coefficients="shared"))
    sample = Population(protocol).draw(np.array(SCENARIOS[0]), trial_rng(1, 0, 408)).sample
    refitted = probabilities(protocol, sample)
    monkeypatch.setattr(importance, "_MOST_REFITS", 0)
    monkeypatch.setattr(importance, "_FIRST_POINTS", 2**20)
    monkeypatch.setattr(importance, "_WORST_ERROR", 1)
    assert 0 < abs(refitted - probabilities(protocol, sample)).max() < 0.005


@pytest.mark.parametrize("trial", [408, 477])
def test_a_posterior_with_a_minor_mode_reaches_the_aimed_error(trial):
    protocol = parse_protocol(paper_protocol(coefficients="shared"))
    sample = Population(protocol).draw(np.array(SCENARIOS[1]), trial_rng(1, 0, trial)).sample
    assert shared.fit_shared(protocol, fit_model(protocol, sample)[0]).numerical_error.max() < 0.002
