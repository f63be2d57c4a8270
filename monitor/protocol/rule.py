"""The decision rule, for live and simulated looks alike."""

from dataclasses import dataclass

from monitor.protocol.plan import PlannedLook, Protocol
from monitor.protocol.vocabulary import Recommendation


@dataclass(frozen=True)
class Thresholds:
    """What a look's probability is held against. An unplanned look has neither threshold."""

    go: float | None = None
    no_go: float | None = None
    final: bool = False

    @classmethod
    def at_final(cls, protocol: Protocol) -> "Thresholds":
        return cls(go=protocol.decision.go, final=True)

    @classmethod
    def at(cls, look: PlannedLook) -> "Thresholds":
        return cls(look.go, look.no_go)

    @property
    def apply(self) -> bool:
        return self.go is not None or self.no_go is not None

    def recommend(self, probability: float | None, *, varied: bool, stopped: bool = False) -> Recommendation:
        """`varied` is false where all of a subtrial's outcomes are identical: a Go would then be borrowed whole."""
        if stopped:
            return Recommendation.STOPPED
        if probability is None:
            return Recommendation.NOT_EVALUABLE
        if self.go is not None and probability > self.go and varied:
            return Recommendation.GO
        if self.final or (self.no_go is not None and probability < self.no_go):
            return Recommendation.NO_GO
        return Recommendation.CONTINUE
