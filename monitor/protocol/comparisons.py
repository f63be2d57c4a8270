"""The unit of analysis."""

from dataclasses import dataclass

from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Arm


@dataclass(frozen=True)
class Comparison:
    """One subtrial's patients in one arm, and what they are compared with. Each gets a recommendation of its own."""

    subtrial: str
    arm: Arm
    control: Arm
    margin: float

    @property
    def arms(self) -> tuple[Arm, ...]:
        """The treated arm first."""
        return (self.arm, self.control)


def comparisons_of(protocol: Protocol) -> tuple[Comparison, ...]:
    """In the order of their results. They borrow from one another."""
    margin = protocol.decision.margin
    return tuple(Comparison(subtrial.id, Arm.TREATMENT, Arm.CONTROL, margin) for subtrial in protocol.subtrials)


def compared_arms(protocol: Protocol) -> tuple[Arm, ...]:
    """Every arm that some comparison has."""
    return tuple(dict.fromkeys(arm for comparison in comparisons_of(protocol) for arm in comparison.arms))
