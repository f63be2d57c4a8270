"""A single arm's response rate. Its outcomes are read as any binary endpoint's."""

from monitor.endpoints.binary.kind import Binary
from monitor.endpoints.effects import EffectFormat
from monitor.endpoints.interface import Statistics, Wording
from monitor.endpoints.response_rate.wording import ResponseRateWording


class ResponseRate(Binary):
    def wording(self, effects: EffectFormat) -> Wording:
        return ResponseRateWording(self.protocol, effects)

    def statistics(self) -> Statistics:
        from monitor.endpoints.response_rate.statistics import ResponseRateStatistics

        return ResponseRateStatistics(self.protocol)
