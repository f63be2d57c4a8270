"""The unit of analysis."""

import math
from dataclasses import dataclass

from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Arm, Method


@dataclass(frozen=True)
class Comparison:
    """One subtrial's patients in one arm, and what they are compared with: concurrent controls, or a reference rate."""

    subtrial: str
    arm: Arm
    control: Arm | None
    margin: float
    reference_rate: float | None = None
    dose: str | None = None

    @property
    def name(self) -> str:
        return comparison_name(self.subtrial, self.dose)

    @property
    def arms(self) -> tuple[Arm, ...]:
        """The treated arm first."""
        return (self.arm, self.control) if self.control else (self.arm,)

    @property
    def offset(self) -> float:
        """The part of the linear predictor that is known: the reference's log odds, where there is one."""
        return log_odds(self.reference_rate) if self.reference_rate else 0.0


def comparison_name(subtrial: str, dose: str | None) -> str:
    return subtrial if dose is None else f"{subtrial} ({dose})"


def log_odds(rate: float) -> float:
    return math.log(rate / (1 - rate))


def rate_of(odds_logarithm: float) -> float:
    """The inverse of `log_odds`, in a form that cannot overflow."""
    return (1 + math.tanh(odds_logarithm / 2)) / 2


def comparisons_of(protocol: Protocol) -> tuple[Comparison, ...]:
    """In the order of their results. Those of one dose borrow from one another."""
    control = Arm.CONTROL if protocol.randomised else None
    return tuple(
        Comparison(
            subtrial.id,
            Arm.TREATMENT,
            control,
            protocol.decision.margin if subtrial.margin is None else subtrial.margin,
            subtrial.reference_rate or protocol.endpoint.reference_rate,
            dose,
        )
        for subtrial in protocol.subtrials
        for dose in protocol.doses
    )


def comparison_names(protocol: Protocol) -> list[str]:
    return [one.name for one in comparisons_of(protocol)]


def compared_arms(protocol: Protocol) -> tuple[Arm, ...]:
    """Every arm that some comparison has."""
    return tuple(dict.fromkeys(arm for comparison in comparisons_of(protocol) for arm in comparison.arms))


def borrows(protocol: Protocol) -> bool:
    """Whether the deciding method lets one subtrial's patients inform another's result."""
    return protocol.model.method is not Method.NONE and len(protocol.ids) > 1
