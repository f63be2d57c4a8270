"""Numbers and recommendations in the words that readers see."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from monitor.protocol.plan import Protocol
from monitor.protocol.results import Analysis, CrossCheck, Estimate, Look, SubtrialResult
from monitor.protocol.rule import Thresholds
from monitor.protocol.vocabulary import Method, Recommendation, Verdict

NOTHING = "\N{EN DASH}"
METHOD_NAMES = {
    Method.DISCREPANCY: "Discrepancy",
    Method.NONE: "No borrowing",
    Method.HIERARCHICAL: "Hierarchical",
    Method.EXNEX: "EXNEX",
}
_MOST_DECIMALS = 17


def advice(word: Recommendation | Verdict) -> str:
    return "Not evaluable" if word is Recommendation.NOT_EVALUABLE else word.capitalize()


def threshold(value: float) -> str:
    """Exactly as the protocol has it."""
    return f"{(Decimal(repr(value)) * 100).normalize():f}%"


def probability(value: float | None, thresholds: Thresholds | None = None) -> str:
    """Never 0% or 100%, and with as many digits as keep it on its own side of each threshold."""
    if value is None:
        return NOTHING
    exact = Decimal(repr(value)) * 100
    limits = [Decimal(repr(one)) * 100 for one in ((thresholds.go, thresholds.no_go) if thresholds else ()) if one]
    for decimals in range(1, _MOST_DECIMALS):
        step = Decimal(1).scaleb(-decimals)
        if exact > 100 - step:
            if all(limit <= 100 - step for limit in limits):
                return f">{100 - step:f}%"
        elif exact < step:
            if all(limit >= step for limit in limits):
                return f"<{step:f}%"
        elif all(exact.quantize(step).compare(limit) == exact.compare(limit) for limit in limits):
            return f"{exact.quantize(step):f}%"
    return f"{exact:f}%"


def rate(value: float, error: float, trials: int) -> str:
    """A simulated chance with its Monte Carlo standard error; or, if it never or always happened, its 95% bound."""
    if error:
        return f"{probability(value)} ± {100 * error:.{1 if error >= 0.001 else 2}f}"
    bound = math.ceil(1000 * (1 - 0.05 ** (1 / max(trials, 1)))) / 10
    return f">{100 - bound:.1f}%" if value else f"<{bound:.1f}%"


def share(count: int, total: int) -> str:
    percent = round(100 * count / total) if total else 0
    return f"{count:,} of {total:,}" + (f" ({percent}%)" if 0 < percent < 100 else "")


def number(value: float, decimals: int) -> str:
    return f"{value:z,.{decimals}f}"


def decimals_for(spread: float) -> int:
    """Enough to show two digits of `spread`."""
    return max(0, 1 - math.floor(math.log10(spread))) if spread > 0 else 2


def significant(value: float) -> str:
    """Three digits, with no exponent."""
    return number(value, decimals_for(abs(value) / 10))


def day(value: date) -> str:
    return f"{value.day} {value:%B %Y}"


def moment(value: datetime, protocol: Protocol) -> str:
    local = value.astimezone(protocol.zone)
    return f"{local.day} {local:%b %Y, %H:%M %Z}"


def cut_off(look: Look, protocol: Protocol) -> date:
    return look.day or look.cut_at.astimezone(protocol.zone).date()


def look_title(number: int, look: Look) -> str:
    if look.repeats:
        return f"Look {number} (final, a repeat of look {look.repeats})"
    kind = "final" if look.thresholds.final else "interim" if look.fills_plan else "unplanned"
    return f"Look {number} ({kind})"


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def crosscheck(check: CrossCheck) -> str:
    if check.r_hat is None or check.effective_sample_size is None:
        return check.message
    return (
        f"{check.message} R-hat {check.r_hat:.3f}, effective sample size {check.effective_sample_size:,.0f}, "
        f"divergences {check.divergences}."
    )


@dataclass(frozen=True)
class EffectFormat:
    """How an analysis's effects are shown: as differences, or as odds ratios."""

    ratio: bool
    decimals: int

    @classmethod
    def of(cls, analysis: Analysis) -> "EffectFormat":
        narrowest = min((result.sd for result in analysis.subtrials if result.sd), default=0)
        return cls(analysis.effect == "log odds ratio", decimals_for(narrowest))

    @property
    def short_name(self) -> str:
        return "Odds ratio" if self.ratio else "Difference"

    def value(self, effect: float) -> str:
        if not self.ratio:
            return number(effect, self.decimals)
        ratio = math.exp(min(effect, 700))
        return number(ratio, 2) if 0.1 <= ratio < 10 else significant(ratio)

    def estimate(self, result: Estimate | SubtrialResult | None) -> str:
        if result is None or result.mean is None or result.lower is None or result.upper is None:
            return NOTHING
        return f"{self.value(result.mean)} ({self.value(result.lower)} to {self.value(result.upper)})"


@dataclass(frozen=True)
class EffectScale(EffectFormat):
    """The same, in the outcome's own name and units."""

    protocol: Protocol

    @property
    def outcome(self) -> str:
        column, generic = self.protocol.column_of("outcome").column[0], "the event" if self.ratio else "the outcome"
        return self.protocol.endpoint.name or (generic if column == "outcome" else f"{generic} ({column})")

    @property
    def units(self) -> str:
        return f" {self.protocol.endpoint.units}" if self.protocol.endpoint.units else ""

    @property
    def name(self) -> str:
        if self.ratio:
            return f"Odds ratio for {self.outcome}"
        return f"Difference in {self.outcome}" + (f" ({self.units.strip()})" if self.units else "")

    @property
    def margin(self) -> float:
        """The effect at which the benefit equals the margin."""
        return self.protocol.endpoint.sign * self.protocol.decision.margin

    @property
    def claim(self) -> str:
        """What the probability is the probability of."""
        higher, margin = self.protocol.endpoint.better == "higher", self.protocol.decision.margin
        if self.ratio and margin:
            return f"the odds ratio for {self.outcome} is {'above' if higher else 'below'} {self.value(self.margin)}"
        subject, amount = (
            f"the odds of {self.outcome}" if self.ratio else self.outcome,
            f"{abs(margin):.12g}{self.units}",
        )
        if margin < 0:
            return f"treatment is no more than {amount} worse than control in {subject}"
        return f"treatment {'raises' if higher else 'lowers'} {subject}" + (f" by more than {amount}" if margin else "")
