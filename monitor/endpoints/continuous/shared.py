"""The first stage with the paper's shared coefficients: seeded quasi-Monte Carlo over (eps, sigma) alone."""

import numpy as np

from monitor.endpoints.continuous.separate import residual_sds, triangular_factors
from monitor.model.collapsed import given_scales
from monitor.model.compiled import Array, decay, floats, kernel
from monitor.model.curves import inaccurate
from monitor.model.mixtures import FirstStage, Mixtures
from monitor.model.proposal import NODES, Blend, Proposal, Target, along_axes, fit_blend, fit_proposal
from monitor.model.quasi_random import sobol_points
from monitor.model.working_scale import WorkingData
from monitor.protocol.plan import Protocol

_BLOCKS = 8
_FIRST_POINTS, _MOST_VALUES = 2048, 4_000_000
_WORTH_REFITTING, _MOST_REFITS = 16_384, 4  # Where more points would be needed, a better proposal is cheaper.
# Standard errors of a probability: sampling goes on to the first, and beyond the second there is no result.
_AIMED_ERROR, _WORST_ERROR = 0.002, 0.003
_TAIL_NODES = 30
_VARIANCE_BINS, _MEAN_BINS = 160, 25


class _ScalePosterior:
    """The posterior of the scales, in the coordinates asinh(eps / bend) and log sigma."""

    def __init__(self, protocol: Protocol, factors: Array, patients: Array) -> None:
        self.protocol, self.factors = protocol, factors
        model, self.q = protocol.model, factors.shape[1] - 2
        self.exponent = patients - self.q + 2 * model.precision_shape
        freedom = np.maximum(self.exponent - 1, 1)
        log_sigma = 0.5 * np.log((factors[:, -1, -1] ** 2 + 2 * model.precision_rate) / freedom)
        lengths = np.linalg.norm(factors[:, :, : self.q], axis=1)
        # Below the bend eps is too small for the data to notice.
        self.bend = np.minimum(1 / (lengths / np.exp(log_sigma)[:, None]).max(axis=0), model.coefficient_spread)
        reach = 3.5 / np.sqrt(freedom)
        self.start = np.concatenate((np.arcsinh(0.3 * model.coefficient_spread / self.bend), log_sigma))
        self.floor = np.concatenate((np.zeros(self.q), np.full(len(patients), -np.inf)))
        self.low = np.concatenate((np.zeros(self.q), log_sigma - reach / (1 + reach / 3)))
        top = np.arcsinh(6 * model.coefficient_spread / self.bend)
        self.high = np.concatenate((top, log_sigma + reach + 12 / freedom))

    def __call__(self, points: Array) -> tuple[Array, Array, Array]:
        model = self.protocol.model
        spreads, noises, log_prior = _scales(
            points, self.bend, self.exponent, model.coefficient_spread, model.precision_rate
        )
        log_density, mean, variance = given_scales(
            self.factors, spreads, noises, self.protocol.effect_sd, self.protocol.coefficient_sd
        )
        return np.fmax(log_density + log_prior, -np.inf), mean, variance  # NaN, from absurd scales, becomes -inf


@kernel
def _scales(points: Array, bend: Array, exponent: Array, spread: float, rate: float) -> tuple[Array, Array, Array]:
    """eps^2 and sigma^2 at each point, and the log of their priors, their Jacobians and sigma's power."""
    count = points.shape[1]
    spreads, noises, log_prior = np.empty((bend.size, count)), np.empty((exponent.size, count)), np.zeros(count)
    for j in range(bend.size):
        for n in range(count):
            small = np.exp(-points[j, n])
            spreads[j, n] = (0.5 * bend[j] * (1 / small - small)) ** 2
            log_prior[n] += np.log(1 / small + small) - 0.5 * spreads[j, n] / spread**2
    for k in range(exponent.size):
        for n in range(count):
            noises[k, n] = decay(2 * points[bend.size + k, n])
            log_prior[n] -= exponent[k] * points[bend.size + k, n] + rate / noises[k, n]
    return spreads, noises, log_prior


class _Draws:
    """Weighted points from one proposal, and the (weight, mean, variance) components that they give each effect."""

    def __init__(self, posterior: _ScalePosterior, proposal: Proposal | Blend) -> None:
        self._posterior, self.proposal = posterior, proposal
        self.points, self.log_weight = np.empty((len(proposal.low), 0)), np.empty(0)
        self.components = np.empty((3, len(posterior.factors), 0))
        self._extend(_FIRST_POINTS)

    def reach_aim(self, worthwhile: int | None) -> bool:
        """Double the points until the error is small, unless that looks like taking more than are `worthwhile`."""
        while not (error := self.error.max()) < _AIMED_ERROR:
            count = self.log_weight.size
            hopeless = worthwhile is not None and not count * (error / _AIMED_ERROR) ** 2 <= worthwhile
            if hopeless or 2 * self.points.size > _MOST_VALUES:
                return False
            self._extend(2 * count)
        return True

    def _extend(self, count: int) -> None:
        protocol, have = self._posterior.protocol, self.log_weight.size
        uniforms = sobol_points(len(self.points) + isinstance(self.proposal, Blend), count, protocol.model.seed)
        points, log_proposal = self.proposal.draw(floats(uniforms[:, have:]))
        log_density, mean, variance = self._posterior(points)
        self.points = np.concatenate((self.points, points), axis=1)
        self.log_weight = np.append(self.log_weight, log_density - log_proposal)
        weight, drawn = np.exp(self.log_weight - self.log_weight.max()), np.empty((3, len(mean), count))
        drawn[1:, :, :have] = self.components[1:]
        drawn[0], drawn[1, :, have:], drawn[2, :, have:] = weight / weight.sum(), mean, variance
        self.components, self.flat = drawn, _without_prior(drawn, protocol.effect_sd, drawn)
        self.error = np.maximum(_standard_errors(drawn), _standard_errors(self.flat))


def fit_shared(protocol: Protocol, data: WorkingData) -> FirstStage:
    factors, patients = triangular_factors(data.table, data.starts), np.diff(data.starts)
    # Subtrials take their quasi-random dimensions in an order set by their data, so their listing cannot matter.
    order = np.lexsort((factors[:, -1, -1], patients))
    posterior = _ScalePosterior(protocol, floats(factors[order]), patients[order])
    target = Target(lambda points: posterior(points)[0], posterior.floor)
    first = fit_proposal(target, posterior.start, posterior.low, posterior.high)
    draws = _Draws(posterior, first)
    for _ in range(_MOST_REFITS):
        if draws.reach_aim(_WORTH_REFITTING):
            break
        draws = _Draws(posterior, fit_blend(target, draws.proposal, draws.points, draws.log_weight))
    else:
        draws.reach_aim(None)
    drawn, flat, error = draws.components, draws.flat, draws.error
    if not error.max() < _WORST_ERROR:
        raise inaccurate("the posterior of the shared coefficients")
    tails, back = _large_sigma_tails(posterior, first.median, draws.proposal), np.argsort(order)
    operational = Mixtures.weighted(*_merged(np.concatenate((drawn, tails), axis=2)))
    flat_tails = _without_prior(tails, protocol.effect_sd, drawn)
    likelihood = Mixtures.weighted(*_merged(np.concatenate((flat, flat_tails), axis=2)))
    return FirstStage(
        operational.rows(back), likelihood.rows(back), data.unit, residual_sds(factors, data), error[back]
    )


def _large_sigma_tails(posterior: _ScalePosterior, median: Array, proposal: Proposal | Blend) -> Array:
    """Components for sigmas beyond any draw, which decide conflicts; the other scales stay at their medians."""
    low, high = proposal.low[posterior.q :], proposal.high[posterior.q :]
    nodes = low[:, None] + ((high - low) / NODES)[:, None] * (np.arange(NODES + _TAIL_NODES) + 0.5)
    log_density, mean, variance = posterior(along_axes(median, nodes))
    log_density, own = log_density.reshape(nodes.shape), np.arange(len(nodes))
    weight = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    moments = (values.reshape(len(nodes), *nodes.shape)[own, own] for values in (mean, variance))
    return floats(np.stack((weight / weight.sum(axis=1, keepdims=True), *moments))[:, :, NODES:])


@kernel
def _without_prior(components: Array, effect_sd: float, reference: Array) -> Array:
    """Divide (weight, mean, variance) components by the effect's prior, on the scale of `reference`'s first one."""
    flat = np.zeros_like(components)
    for k in range(components.shape[1]):
        offset = 0.5 * reference[1, k, 0] ** 2 / (effect_sd**2 - reference[2, k, 0])
        for n in range(components.shape[2]):
            weight, mean, variance = components[0, k, n], components[1, k, n], components[2, k, n]
            kept = 1 - variance / effect_sd**2
            flat[2, k, n] = 1.0
            if weight > 0 and kept > 1e-9:
                flat[0, k, n] = weight * np.exp(0.5 * mean**2 / (effect_sd**2 * kept) - offset) / np.sqrt(kept)
                flat[1, k, n], flat[2, k, n] = mean / kept, variance / kept
    return flat


@kernel
def _standard_errors(components: Array) -> Array:
    """By subtrial, a probability's standard error, from the centres and widths that blocks of the points give.

    It errs high: a whole Sobol sequence is more even than its blocks taken as independent.
    """
    errors, count = np.empty(components.shape[1]), components.shape[2] // _BLOCKS
    centres, widths = np.empty(_BLOCKS), np.empty(_BLOCKS)
    for k in range(errors.size):
        centre = width = centre_squares = width_squares = 0.0
        for r in range(_BLOCKS):
            total = height = moment = 0.0
            for n in range(r * count, (r + 1) * count):
                if components[0, k, n] > 0:
                    share = components[0, k, n] / np.sqrt(components[2, k, n])
                    total += components[0, k, n]
                    height += share
                    moment += share * components[1, k, n]
            centres[r], widths[r] = moment / height, total / height
            centre += centres[r] / _BLOCKS
            width += widths[r] / _BLOCKS
        for r in range(_BLOCKS):
            centre_squares += (centres[r] - centre) ** 2
            width_squares += (widths[r] - width) ** 2
        # At most, a normal probability moves 0.4 per SD of shift and 0.24 per relative change of SD.
        errors[k] = np.sqrt((0.16 * centre_squares + 0.06 * width_squares) / (_BLOCKS * (_BLOCKS - 1))) / width
    return errors


@kernel
def _merged(components: Array) -> Array:
    """(log weight, mean, variance) after merging like components into one with the same first two moments."""
    subtrials, longest = components.shape[1], 0
    merged = np.empty((3, subtrials, _VARIANCE_BINS * _MEAN_BINS))
    used, sums = np.zeros(subtrials, np.int64), np.zeros((_VARIANCE_BINS * _MEAN_BINS, 3))
    for k in range(subtrials):
        total = centre = 0.0
        narrowest = np.inf
        for n in range(components.shape[2]):
            if components[0, k, n] > 0:
                total += components[0, k, n] / components[2, k, n]
                centre += components[0, k, n] / components[2, k, n] * components[1, k, n]
                narrowest = min(narrowest, components[2, k, n])
        centre /= total
        for n in range(components.shape[2]):
            weight, gap, variance = components[0, k, n], components[1, k, n] - centre, components[2, k, n]
            if weight > 1e-290:
                row = int(min(_VARIANCE_BINS - 1.0, np.log(variance / narrowest) / 0.2))
                column = int(min(_MEAN_BINS - 1.0, max(0.0, _MEAN_BINS / 2 + gap / np.sqrt(variance) / 0.7)))
                cell = row * _MEAN_BINS + column
                sums[cell, 0] += weight
                sums[cell, 1] += weight * gap
                sums[cell, 2] += weight * (variance + gap**2)
        for cell in range(sums.shape[0]):
            if sums[cell, 0] > 0:
                gap = sums[cell, 1] / sums[cell, 0]
                merged[0, k, used[k]], merged[1, k, used[k]] = np.log(sums[cell, 0]), centre + gap
                merged[2, k, used[k]] = sums[cell, 2] / sums[cell, 0] - gap**2
                sums[cell, 0] = sums[cell, 1] = sums[cell, 2] = 0.0
                used[k] += 1
        longest = max(longest, used[k])
    for k in range(subtrials):
        for j in range(used[k], longest):
            merged[0, k, j], merged[1, k, j], merged[2, k, j] = -np.inf, 0.0, 1.0
    return merged[:, :, :longest].copy()
