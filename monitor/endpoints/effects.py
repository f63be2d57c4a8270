"""How effects are shown: as differences, or as the ratios whose logarithms they are."""

import math
from dataclasses import dataclass

from monitor.common.numbers import NOTHING, decimals_for, number, percent, significant
from monitor.result_types.analysis import Analysis, Effect, Estimate, SubtrialResult

_NAMES: dict[Effect, str] = {
    "difference": "Difference",
    "log odds ratio": "Odds ratio",
    "log hazard ratio": "Hazard ratio",
}
_LARGEST_EXPONENT = 700  # that a float can hold


@dataclass(frozen=True)
class EffectFormat:
    effect: Effect
    decimals: int = 2
    rates: bool = False  # A single arm's effect is shown as the rate that it implies.

    @classmethod
    def of(cls, analysis: Analysis) -> "EffectFormat":
        narrowest = min((result.sd for result in analysis.subtrials if result.sd), default=0)
        return cls(analysis.effect, decimals_for(narrowest), rates=analysis.design == "single-arm")

    @property
    def logarithmic(self) -> bool:
        return self.effect.startswith("log ") and not self.rates

    @property
    def short_name(self) -> str:
        return "Rate" if self.rates else _NAMES[self.effect]

    def value(self, effect: float) -> str:
        if not self.logarithmic:
            return number(effect, self.decimals)
        ratio = math.exp(min(effect, _LARGEST_EXPONENT))
        return number(ratio, 2) if 0.1 <= ratio < 10 else significant(ratio)

    def estimate(self, result: Estimate | SubtrialResult | None) -> str:
        if result is None or result.mean is None or result.lower is None or result.upper is None:
            return NOTHING
        if rate := result.rate:
            return f"{percent(rate.mean)} ({percent(rate.lower)} to {percent(rate.upper)})"
        return f"{self.value(result.mean)} ({self.value(result.lower)} to {self.value(result.upper)})"
