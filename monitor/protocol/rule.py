"""The decision rule, for live and simulated looks alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from monitor.protocol.plan import PlannedLook, Protocol
from monitor.protocol.vocabulary import Recommendation


@dataclass(frozen=True)
class Thresholds:
    """What a look's probability is held against. An unplanned look has neither threshold.

    Where it `spends`, each subtrial's `go` follows from its information at the look, and is None until that is known.
    """

    go: float | None = None
    no_go: float | None = None
    final: bool = False
    spends: bool = False

    @classmethod
    def at_final(cls, protocol: Protocol) -> "Thresholds":
        if protocol.decision.spending:
            return cls(final=True, spends=True)
        return cls(go=protocol.decision.go, final=True)

    @classmethod
    def at(cls, protocol: Protocol, look: PlannedLook) -> "Thresholds":
        spends = protocol.decision.spending is not None and look.go is not False
        return cls(look.go or None, look.no_go, spends=spends)

    @property
    def as_planned(self) -> "Thresholds":
        """Without the `go` that is one subtrial's own."""
        return replace(self, go=None) if self.spends else self

    @property
    def apply(self) -> bool:
        return self.spends or self.go is not None or self.no_go is not None

    @property
    def when_withheld(self) -> Recommendation:
        """What becomes of a Go that a required endpoint does not allow."""
        return Recommendation.NO_GO if self.final else Recommendation.CONTINUE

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


@dataclass(frozen=True)
class LookRule:
    """What one look holds each subtrial against.

    Those in `own` are at a look of their own. The others have `shared`, unless they are `complete`: they have had
    their final look. `shared` is None at a look that is for some subtrials alone, or that nobody planned. `go` has
    the threshold of each subtrial that spends, once its information is known.
    """

    shared: Thresholds | None
    own: Mapping[str, Thresholds] = field(default_factory=dict)
    complete: frozenset[str] = frozenset()
    go: Mapping[str, float] = field(default_factory=dict)

    def judges(self, subtrial: str) -> bool:
        return subtrial in self.own or (self.shared is not None and subtrial not in self.complete)

    def thresholds_for(self, subtrial: str) -> Thresholds:
        if not self.judges(subtrial):
            return Thresholds()
        planned = self.own.get(subtrial) or self.shared or Thresholds()
        return replace(planned, go=self.go[subtrial]) if subtrial in self.go else planned

    def recommend(self, subtrial: str, probability: float | None, *, varied: bool, stopped: bool) -> Recommendation:
        if subtrial in self.complete and subtrial not in self.own and not stopped:
            return Recommendation.COMPLETE
        return self.thresholds_for(subtrial).recommend(probability, varied=varied, stopped=stopped)
