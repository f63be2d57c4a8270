"""Whether the twin and an analysis agree within Monte Carlo error."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from monitor.common.errors import Unavailable
from monitor.model.twin.likelihoods.interface import Array, Rows
from monitor.model.twin.monte_carlo import Borrowing
from monitor.model.twin.nuts import CHAINS, KEPT, Draws, fit_by_nuts
from monitor.model.twin.rows import regression_rows
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Method
from monitor.records.patients import Patient
from monitor.result_types.analysis import Analysis, CrossCheck

# Each half of each chain gives an estimate of its own, and their spread gives the Monte Carlo error.
_BLOCKS = 2 * CHAINS
# Many numbers are compared, each with a standard error from only eight blocks.
_STANDARD_ERRORS = 4.5
# What the two programs' own grids may add: to a mean or SD (in SDs), to a probability, to a rate, and to a distance.
_MOMENT_ALLOWANCE = 0.03
_PROBABILITY_ALLOWANCE = 0.005
_RATE_ALLOWANCE = 0.003
_DISTANCE_ALLOWANCE = 0.02
# A fit past any of these confirms nothing. One draw in fifty may diverge.
_WORST_R_HAT = 1.05
_LEAST_EFFECTIVE = 200
_MOST_DIVERGENCES = CHAINS * KEPT // 50
_WORST_STANDARD_ERROR = 0.15  # in SDs: past this, agreement would mean little


def crosscheck(protocol: Protocol, patients: Sequence[Patient], analysis: Analysis) -> CrossCheck:
    """Check the deciding method and the stand-alone estimates. A twin that cannot be fitted does not agree."""
    rows = regression_rows(protocol, patients)
    twin_ids = rows.ids if rows else []
    analysed_ids = [result.id for result in analysis.subtrials if result.mean is not None]
    if twin_ids != analysed_ids:
        return CrossCheck(False, "The cross-check DISAGREES about which subtrials are evaluable.")
    if rows is None:
        return CrossCheck(True, "No subtrial is evaluable, so the cross-check had nothing to compare.")
    try:
        return compare(protocol, rows, fit_by_nuts(protocol, rows), analysis)
    except Unavailable as fault:
        message = f"The cross-check could not be run, so it neither confirms nor disputes the results. {fault}"
        return CrossCheck(False, message, ran=False)
    except Exception as error:  # PyMC fails in many ways, and its messages may quote patient values.
        return CrossCheck(False, f"The cross-check FAILED: PyMC could not fit the model ({type(error).__name__}).")


def compare(protocol: Protocol, rows: Rows, draws: Draws, analysis: Analysis) -> CrossCheck:
    def verdict(agrees: bool, message: str, differences: Sequence[str] = ()) -> CrossCheck:
        diagnostics = (draws.r_hat, draws.effective_sample_size, draws.divergences)
        return CrossCheck(agrees, message, *diagnostics, tuple(differences))

    mixed = draws.r_hat < _WORST_R_HAT and draws.effective_sample_size > _LEAST_EFFECTIVE
    if not mixed or draws.divergences > _MOST_DIVERGENCES:
        return verdict(False, "The cross-check FAILED: the PyMC fit did not converge, so it confirms nothing.")
    blocks = _blocks(protocol, rows, draws)
    results = [result for result in analysis.subtrials if result.id in rows.ids]
    differences = []
    for method in dict.fromkeys((analysis.method, Method.NONE)):
        twin, error = _mean_and_error([_summaries(protocol, block, method) for block in blocks])
        if not (error[:, 0] < _WORST_STANDARD_ERROR * twin[:, 1]).all():
            return verdict(False, "The cross-check FAILED: its Monte Carlo error is too large to confirm anything.")
        for k, result in enumerate(results):
            ours = result if method is analysis.method else result.methods[method]
            moment_allowance = _MOMENT_ALLOWANCE * twin[k, 1]
            compared = [
                ("mean", ours.mean, moment_allowance),
                ("sd", ours.sd, moment_allowance),
                ("probability", ours.probability, _PROBABILITY_ALLOWANCE),
                ("rate", ours.rate.mean if ours.rate else None, _RATE_ALLOWANCE),
            ]
            # The twin's columns say whether there should be a rate.
            for j, (name, value, allowance) in enumerate(compared[: twin.shape[1]]):
                if not _agrees(value, twin[k, j], error[k, j], allowance):
                    differences.append(f"{result.id}: {name} ({method})")
    twin, error = _mean_and_error([block.distances for block in blocks])
    for k, j in combinations(range(len(results)), 2):
        distance = results[k].distances[rows.ids[j]]
        if not _agrees(distance, twin[k, j], error[k, j], _DISTANCE_ALLOWANCE):
            differences.append(f"{results[k].id}: distance to {rows.ids[j]}")
    if differences:
        return verdict(False, "The cross-check DISAGREES by more than Monte Carlo error.", differences)
    return verdict(True, "The PyMC cross-check agrees within Monte Carlo error.")


def _blocks(protocol: Protocol, rows: Rows, draws: Draws) -> list[Borrowing]:
    rng = np.random.default_rng(protocol.model.seed)
    blocks = []
    for part in np.array_split(np.arange(len(draws.values["effect"])), _BLOCKS):
        own_draws = {name: values[part] for name, values in draws.values.items()}
        blocks.append(Borrowing(protocol, rows, own_draws, rng))
    return blocks


def _agrees(ours: float | None, twin: float, error: float, allowance: float) -> bool:
    """A missing number, or a NaN on either side, does not agree."""
    return ours is not None and bool(abs(ours - twin) <= _STANDARD_ERRORS * error + allowance)


def _summaries(protocol: Protocol, block: Borrowing, method: Method) -> Array:
    """For each subtrial: the effect's weighted mean and SD, P(benefit > its margin), and any mean rate."""
    summaries = []
    for k, (draws, weights) in enumerate(block.posteriors(method)):
        effects = draws * block.unit
        mean = np.average(effects, weights=weights)
        sd = np.sqrt(np.average((effects - mean) ** 2, weights=weights))
        benefits = effects if protocol.endpoint.better == "higher" else -effects
        summary = [mean, sd, np.average(benefits > _margin(protocol, block.rows.ids[k]), weights=weights)]
        rates = block.likelihood.rates(block.rows, k, effects)
        if rates is not None:
            summary.append(np.average(rates, weights=weights))
        summaries.append(summary)
    return np.array(summaries)


def _margin(protocol: Protocol, subtrial: str) -> float:
    own = protocol.subtrials[protocol.ids.index(subtrial)].margin
    return protocol.decision.margin if own is None else own


def _mean_and_error(by_block: list[Array]) -> tuple[Array, Array]:
    """Batch means: the mean of B blocks' estimates, and its standard error, their SD / sqrt(B)."""
    return np.mean(by_block, axis=0), np.std(by_block, axis=0, ddof=1) / np.sqrt(len(by_block))
