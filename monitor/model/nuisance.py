"""Draws of a subtrial's intercept, slopes and residual SD given its effect, for predicting further patients."""

import numpy as np

from monitor.model.compiled import Array
from monitor.model.logistic import climb, grouped
from monitor.protocol.plan import Protocol


class Nuisance:
    """From one subtrial's block of working data, under separate coefficients."""

    def __init__(self, protocol: Protocol, block: Array) -> None:
        self._protocol = protocol
        if protocol.endpoint.binary:
            self._groups = grouped(block)
        else:
            self._factor = np.asarray(np.linalg.qr(block, mode="r"))
            self._freedom = len(block) - np.linalg.matrix_rank(block[:, :-2])
            self._fitted = np.linalg.pinv(self._factor[:, :-2])

    def draw(self, effect: float, rng: np.random.Generator) -> tuple[Array, float]:
        return (self._logistic if self._protocol.endpoint.binary else self._linear)(effect, rng)

    def _linear(self, effect: float, rng: np.random.Generator) -> tuple[Array, float]:
        """Conjugate, treating the coefficients' vague prior as flat when drawing the SD."""
        model, design = self._protocol.model, self._factor[:, :-2]
        response = self._factor[:, -1] - effect * self._factor[:, -2]
        squares = ((response - design @ (self._fitted @ response)) ** 2).sum()
        variance = (model.precision_rate + squares / 2) / rng.gamma(model.precision_shape + self._freedom / 2)
        precision = design.T @ design / variance + np.eye(design.shape[1]) / self._protocol.coefficient_sd**2
        noise = np.linalg.cholesky(precision) @ rng.standard_normal(design.shape[1])
        return np.linalg.solve(precision, design.T @ response / variance + noise), float(np.sqrt(variance))

    def _logistic(self, effect: float, rng: np.random.Generator) -> tuple[Array, float]:
        """Normal about the conditional mode."""
        count = len(self._groups) - 3
        point = np.append(np.zeros(count), effect)
        _, root = climb(self._groups, point, count, self._protocol.coefficient_sd, self._protocol.effect_sd)
        return point[:count] + np.linalg.solve(root[:count, :count].T, rng.standard_normal(count)), 1.0
