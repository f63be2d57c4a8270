"""A time-to-event endpoint, and how its outcomes are read."""

from collections.abc import Sequence

from monitor.common.labels import loose_key
from monitor.endpoints.effects import EffectFormat
from monitor.endpoints.interface import Assumption, CellReader, CellReaders, Kind, Statistics, Wording
from monitor.endpoints.time_to_event.uncounted import uncounted_events
from monitor.endpoints.time_to_event.wording import TimeToEventWording
from monitor.protocol.comparisons import Comparison
from monitor.records.patients import Patient


class TimeToEvent(Kind):
    effect = "log hazard ratio"
    stores_numbers = False
    counts_events = True
    no_contrast = "no event came while both arms had patients at risk"

    def doubts(self) -> list[str]:
        column = self.protocol.column_of("outcome").name
        if "cnsr" not in column.casefold() or "1" not in map(loose_key, self.protocol.endpoint.event):
            return []
        return [
            f"In a column named {column}, 1 means censored, but the protocol reads it as an event. "
            'If the column follows ADaM, every result is wrong: set event = ["0"] and no_event = ["1"].'
        ]

    def cautions(self, patients: Sequence[Patient]) -> list[str]:
        return [*self.doubts(), *uncounted_events(patients)]

    def outcome_reader(self, read: CellReaders) -> CellReader:
        advice = "It is in neither endpoint.event nor endpoint.no_event (censored). Correct it, or add it to one."
        return read.codes(self.protocol.endpoint.outcome_by_code, advice)

    def outlier_sd(self) -> None:
        return None

    def benefit_at(self, comparison: Comparison, rate: float) -> None:
        return None

    def assumption(self) -> Assumption | None:
        median = self.protocol.endpoint.control_median
        return Assumption("control_median", "control median", median, median / 2, median * 2) if median else None

    def search_span(self, assumed: Sequence[float]) -> float:
        """A hazard ratio of 0.22."""
        return 1.5

    def wording(self, effects: EffectFormat) -> Wording:
        return TimeToEventWording(self.protocol, effects)

    def statistics(self) -> Statistics:
        from monitor.endpoints.time_to_event.statistics import TimeToEventStatistics

        return TimeToEventStatistics(self.protocol)
