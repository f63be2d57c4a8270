"""A continuous endpoint, and how its outcomes are read."""

from collections.abc import Sequence

from monitor.endpoints.continuous.wording import ContinuousWording
from monitor.endpoints.effects import EffectFormat
from monitor.endpoints.interface import Assumption, CellReader, CellReaders, Kind, Statistics, Wording
from monitor.protocol.comparisons import Comparison


class Continuous(Kind):
    effect = "difference"
    stores_numbers = True
    counts_events = False

    def outcome_reader(self, read: CellReaders) -> CellReader:
        return read.numbers(self.protocol.endpoint.range)

    def outlier_sd(self) -> float:
        return self.protocol.endpoint.planning_sd

    def benefit_at(self, comparison: Comparison, rate: float) -> None:
        return None

    def assumption(self) -> Assumption:
        sd = self.protocol.endpoint.planning_sd
        return Assumption("sd", "residual SD", sd, sd / 2, sd * 2)

    def search_span(self, assumed: Sequence[float]) -> float:
        return 2 * max(assumed)

    def wording(self, effects: EffectFormat) -> Wording:
        return ContinuousWording(self.protocol, effects)

    def statistics(self) -> Statistics:
        from monitor.endpoints.continuous.statistics import ContinuousStatistics

        return ContinuousStatistics(self.protocol)
