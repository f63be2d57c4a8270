"""The chance of a final Go, if every open subtrial runs to its size."""

from collections import Counter
from collections.abc import Collection, Sequence
from datetime import date

import numpy as np

from monitor.analysis.fitting import fit_model
from monitor.analysis.repeated_fits import Fitter
from monitor.common.errors import NotComputable
from monitor.common.proportions import rate_error
from monitor.design.batches import trial_rng
from monitor.design.foresight import FinalThresholds
from monitor.endpoints.completion import TrialSoFar
from monitor.endpoints.kinds import kind_of
from monitor.model.arrays import Array
from monitor.model.sample import Sample, sample_of
from monitor.protocol.comparisons import comparisons_of
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Recommendation
from monitor.records.patients import Patient, accrual_of
from monitor.result_types.analysis import Predictive

_STREAM = 5


def predictive_probabilities(
    protocol: Protocol,
    patients: Sequence[Patient],
    stopped: Collection[str],
    ended: Collection[str] = (),
    *,
    finals: FinalThresholds | None = None,
    with_dropout: bool = True,
    today: date | None = None,
) -> dict[str, Predictive]:
    """For evaluable subtrials that are neither stopped nor `ended`.

    Effects come from the deciding method's posteriors, each on its own. Each patient still to come or awaited is lost
    with the planned chance of dropout. By default the `finals` are those of a trial that has had no look.

    P(final Go | data) = E[1(Go on the data and the outcomes to come)], over the posterior predictive distribution
    of those outcomes (Spiegelhalter, Freedman and Blackburn 1986, Controlled Clinical Trials 7:8), by simulation.
    """
    draws = protocol.model.predictive_draws
    closed = {*stopped, *ended}
    if not draws or closed.issuperset(protocol.ids):
        return {}
    sample = sample_of(protocol, patients)
    data, fit = fit_model(protocol, sample)
    evaluable = data.evaluable.tolist()
    wanted = [k for k in evaluable if protocol.ids[k] not in closed]
    if fit is None or not wanted:
        return {}
    posteriors = fit.posteriors(protocol.model.method)
    fitter = Fitter(protocol)
    finals = finals or FinalThresholds(protocol, accrual_of(protocol, patients, closed), {}, None)
    dropout = protocol.simulation.dropout if with_dropout else 0.0
    so_far = TrialSoFar(patients, sample, data, _arms_to_come(protocol, patients, closed), closed, dropout, today)
    complete = kind_of(protocol).statistics().completion(so_far)
    gos = np.zeros(len(protocol.ids))
    failed = 0
    for draw in range(draws):
        rng = trial_rng(protocol.model.seed, _STREAM, draw)
        effects = posteriors.quantiles(rng.random((len(evaluable), 1)))[:, 0] / data.unit
        try:
            gos[_final_gos(protocol, fitter, complete(effects, rng), finals, wanted)] += 1
        except NotComputable:
            failed += 1
    done = draws - failed
    if not done:
        return {}
    predicted = {}
    for k in wanted:
        chance = float(gos[k] / done)
        predicted[protocol.ids[k]] = Predictive(chance, rate_error(chance, done), done, failed, dropout)
    return predicted


def _final_gos(
    protocol: Protocol, fitter: Fitter, sample: Sample, finals: FinalThresholds, wanted: Collection[int]
) -> list[int]:
    estimates = fitter.fit(sample)(protocol.model.method)
    information = sample.information(len(protocol.ids))
    return [
        k
        for k, probability, varied in zip(estimates.evaluable, estimates.probability, estimates.varied, strict=True)
        if k in wanted and finals.of(k, information[k]).recommend(probability, varied=varied) is Recommendation.GO
    ]


def _arms_to_come(protocol: Protocol, patients: Sequence[Patient], stopped: Collection[str]) -> dict[int, Array]:
    """By subtrial, whether each outstanding patient is treated. Those not yet randomised restore the allocation."""
    randomised = Counter((patient.subtrial, patient.arm) for patient in patients)
    waiting = Counter((p.subtrial, p.arm) for p in patients if not (p.analysed or p.lost))
    share = protocol.simulation.allocation / (1 + protocol.simulation.allocation)
    arms = {}
    accrual = {subtrial.id: subtrial for subtrial in accrual_of(protocol, patients, stopped)}
    for k, comparison in enumerate(comparisons_of(protocol)):
        subtrial = accrual[comparison.subtrial]
        if not comparison.control:
            if subtrial.outstanding:
                arms[k] = np.ones(subtrial.outstanding, bool)
            continue
        treated, controls = (randomised[subtrial.id, arm] for arm in (comparison.arm, comparison.control))
        unassigned = subtrial.outstanding - sum(waiting[subtrial.id, arm] for arm in comparison.arms)
        treated_at_end = round(share * (treated + controls + unassigned))
        newly_treated = min(unassigned, max(0, treated_at_end - treated))
        if subtrial.outstanding:
            arms[k] = np.arange(subtrial.outstanding) < waiting[subtrial.id, comparison.arm] + newly_treated
    return arms
