"""The posterior of the shared-coefficient model's scales, in coordinates that suit importance sampling."""

import numpy as np

from monitor.model.arrays import Array
from monitor.model.numerics.collapsed import given_scales, scales_and_prior
from monitor.protocol.plan import Protocol


class ScalePosterior:
    """The posterior of the scales, in the coordinates asinh(eps / bend) and log sigma."""

    def __init__(self, protocol: Protocol, factors: Array, patients: Array) -> None:
        self.protocol = protocol
        self.factors = factors
        model = protocol.model
        self.q = factors.shape[1] - 2
        self.exponent = patients - self.q + 2 * model.precision_shape
        freedom = np.maximum(self.exponent - 1, 1)
        log_sigma = 0.5 * np.log((factors[:, -1, -1] ** 2 + 2 * model.precision_rate) / freedom)
        lengths = np.linalg.norm(factors[:, :, : self.q], axis=1)
        # Below the bend eps is too small for the data to notice.
        self.bend = np.minimum(1 / (lengths / np.exp(log_sigma)[:, None]).max(axis=0), model.coefficient_spread)
        # First guesses at where the posterior lies; fitting the proposal corrects them.
        reach = 3.5 / np.sqrt(freedom)
        self.start = np.concatenate((np.arcsinh(0.3 * model.coefficient_spread / self.bend), log_sigma))
        self.floor = np.concatenate((np.zeros(self.q), np.full(len(patients), -np.inf)))
        self.low = np.concatenate((np.zeros(self.q), log_sigma - reach / (1 + reach / 3)))
        top = np.arcsinh(6 * model.coefficient_spread / self.bend)
        self.high = np.concatenate((top, log_sigma + reach + 12 / freedom))

    def __call__(self, points: Array) -> tuple[Array, Array, Array]:
        """At each column of `points`: the log density, and each effect's mean and variance given those scales."""
        model = self.protocol.model
        spreads, noises, log_prior = scales_and_prior(
            points, self.bend, self.exponent, model.coefficient_spread, model.precision_rate
        )
        log_density, mean, variance = given_scales(
            self.factors, spreads, noises, self.protocol.effect_sd, self.protocol.coefficient_sd
        )
        return np.fmax(log_density + log_prior, -np.inf), mean, variance  # NaN, from absurd scales, becomes -inf
