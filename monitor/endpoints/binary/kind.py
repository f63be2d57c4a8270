"""A binary endpoint, and how its outcomes are read."""

from collections.abc import Sequence

from monitor.endpoints.binary.wording import BinaryWording
from monitor.endpoints.effects import EffectFormat
from monitor.endpoints.interface import Assumption, CellReader, CellReaders, Kind, Statistics, Wording
from monitor.protocol.comparisons import Comparison, log_odds


class Binary(Kind):
    effect = "log odds ratio"
    stores_numbers = False
    counts_events = True

    def outcome_reader(self, read: CellReaders) -> CellReader:
        advice = (
            "It is in neither endpoint.event nor endpoint.no_event. Correct it, or add it to one of them. "
            "A code in files.missing leaves the patient out of the rate."
        )
        return read.codes(self.protocol.endpoint.outcome_by_code, advice)

    def outlier_sd(self) -> None:
        return None

    def benefit_at(self, comparison: Comparison, rate: float) -> float | None:
        endpoint = self.protocol.endpoint
        against = comparison.reference_rate or endpoint.control_rate
        return endpoint.sign * (log_odds(rate) - log_odds(against)) if against else None

    def assumption(self) -> Assumption | None:
        """It is the odds that are halved and doubled."""
        rate = self.protocol.endpoint.control_rate
        if rate is None:
            return None
        return Assumption("control_rate", "control rate", rate, rate / (2 - rate), 2 * rate / (1 + rate))

    def search_span(self, assumed: Sequence[float]) -> float:
        """An odds ratio of 20."""
        return 3.0

    def wording(self, effects: EffectFormat) -> Wording:
        return BinaryWording(self.protocol, effects)

    def statistics(self) -> Statistics:
        from monitor.endpoints.binary.statistics import BinaryStatistics

        return BinaryStatistics(self.protocol)
