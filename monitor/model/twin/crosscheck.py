"""Whether the twin and an analysis agree within Monte Carlo error."""

from collections.abc import Sequence

import numpy as np

from monitor.common.errors import Unavailable
from monitor.model.twin.monte_carlo import Borrowing
from monitor.model.twin.nuts import CHAINS, KEPT, Draws, fit_by_nuts
from monitor.model.twin.rows import Array, Rows, regression_rows
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Method
from monitor.records.patients import Patient
from monitor.result_types.analysis import Analysis, CrossCheck

_BLOCKS = 2 * CHAINS
# Many numbers are compared, each with a standard error from only eight blocks.
_STANDARD_ERRORS = 4.5
# What the two programs' own grids may add: to a mean or SD (in SDs), to a probability, and to a distance.
_MOMENT_ALLOWANCE, _PROBABILITY_ALLOWANCE, _DISTANCE_ALLOWANCE = 0.03, 0.005, 0.02
_WORST_R_HAT, _LEAST_EFFECTIVE, _MOST_DIVERGENCES = 1.05, 200, CHAINS * KEPT // 50
_WORST_STANDARD_ERROR = 0.15  # in SDs: past this, agreement would mean little


def crosscheck(protocol: Protocol, patients: Sequence[Patient], analysis: Analysis) -> CrossCheck:
    """Check the deciding method and the stand-alone estimates. A twin that cannot be fitted does not agree."""
    rows = regression_rows(protocol, patients)
    if (rows.ids if rows else []) != [result.id for result in analysis.subtrials if result.mean is not None]:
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
    rng = np.random.default_rng(protocol.model.seed)
    parts = np.array_split(np.arange(len(draws.values["effect"])), _BLOCKS)
    blocks = [
        Borrowing(protocol, rows, {name: values[part] for name, values in draws.values.items()}, rng) for part in parts
    ]
    results = [result for result in analysis.subtrials if result.id in rows.ids]
    differences = []
    for method in dict.fromkeys((analysis.method, Method.NONE)):
        twin, error = _mean_and_error([_summaries(protocol, block, method) for block in blocks])
        if not (error[:, 0] < _WORST_STANDARD_ERROR * twin[:, 1]).all():
            return verdict(False, "The cross-check FAILED: its Monte Carlo error is too large to confirm anything.")
        for k, result in enumerate(results):
            ours = result if method is analysis.method else result.methods[method]
            allowances = (_MOMENT_ALLOWANCE * twin[k, 1],) * 2 + (_PROBABILITY_ALLOWANCE,)
            for j, name in enumerate(("mean", "sd", "probability")):
                if not abs(getattr(ours, name) - twin[k, j]) <= _STANDARD_ERRORS * error[k, j] + allowances[j]:
                    differences.append(f"{result.id}: {name} ({method})")
    twin, error = _mean_and_error([block.distances for block in blocks])
    differences += [
        f"{results[k].id}: distance to {rows.ids[j]}"
        for k, j in zip(*np.triu_indices(len(results), 1), strict=True)
        if not abs(results[k].distances[rows.ids[j]] - twin[k, j])
        <= _STANDARD_ERRORS * error[k, j] + _DISTANCE_ALLOWANCE
    ]
    if differences:
        return verdict(False, "The cross-check DISAGREES by more than Monte Carlo error.", differences)
    return verdict(True, "The PyMC cross-check agrees within Monte Carlo error.")


def _summaries(protocol: Protocol, block: Borrowing, method: Method) -> Array:
    summaries = []
    for draws, weights in block.posteriors(method):
        effects = draws * block.unit
        mean = np.average(effects, weights=weights)
        sd = np.sqrt(np.average((effects - mean) ** 2, weights=weights))
        benefits = effects if protocol.endpoint.better == "higher" else -effects
        summaries.append((mean, sd, np.average(benefits > protocol.decision.margin, weights=weights)))
    return np.array(summaries)


def _mean_and_error(by_block: list[Array]) -> tuple[Array, Array]:
    return np.mean(by_block, axis=0), np.std(by_block, axis=0, ddof=1) / np.sqrt(len(by_block))
