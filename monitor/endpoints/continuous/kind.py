"""A continuous endpoint, and how its outcomes are read."""

from monitor.endpoints.continuous.wording import ContinuousWording
from monitor.endpoints.effects import EffectFormat
from monitor.endpoints.interface import CellReader, CellReaders, Kind, Statistics, Wording


class Continuous(Kind):
    effect = "difference"
    stores_numbers = True

    def outcome_reader(self, read: CellReaders) -> CellReader:
        return read.numbers(self.protocol.endpoint.range)

    def outlier_sd(self) -> float:
        return self.protocol.endpoint.planning_sd

    def wording(self, effects: EffectFormat) -> Wording:
        return ContinuousWording(self.protocol, effects)

    def statistics(self) -> Statistics:
        from monitor.endpoints.continuous.statistics import ContinuousStatistics

        return ContinuousStatistics(self.protocol)
