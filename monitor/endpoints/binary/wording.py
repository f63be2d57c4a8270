"""How reports speak of a binary endpoint."""

from collections.abc import Mapping, Sequence

from monitor.common.numbers import share
from monitor.common.proportions import describe_difference, event_counts, exact_interval
from monitor.common.tables import Table
from monitor.endpoints.interface import Observed, OutcomesByArm, Wording
from monitor.endpoints.terms import Crossing
from monitor.result_types.analysis import SubtrialResult, TippingPoint


class BinaryWording(Wording):
    unnamed = "the event"

    def effect_name(self) -> str:
        return f"Odds ratio for {self.outcome}"

    def claim(self, subtrial: str) -> str:
        higher = self.protocol.endpoint.better == "higher"
        margin = self.margin(subtrial)
        if not margin:
            return f"treatment {'raises' if higher else 'lowers'} the odds of {self.outcome}"
        return f"the odds ratio for {self.outcome} is {'above' if higher else 'below'} {self.effects.value(margin)}"

    def benefit_units(self) -> str:
        return " on the log odds scale"

    def codes(self) -> list[str]:
        endpoint = self.protocol.endpoint
        return [f"event: {', '.join(endpoint.event)}", f"no event: {', '.join(endpoint.no_event)}"]

    def assumption(self) -> str:
        return f"control rate {self.protocol.endpoint.control_rate:g}"

    def assumption_observed(self, results: Sequence[SubtrialResult], chance: float) -> Observed | None:
        events = sum(result.events_control or 0 for result in results)
        controls = sum(result.n_control for result in results)
        return Observed(events / controls, *exact_interval((events, controls), chance)) if controls else None

    def assumption_value(self, value: float) -> str:
        return f"{value:.0%}"

    def observed(self, outcomes: OutcomesByArm) -> str:
        treated, controls = map(event_counts, outcomes)
        events = f"Events: {share(*treated)} treated, {share(*controls)} control"
        if not all(outcomes):
            return f"{events}."
        return f"{events}; risk difference {describe_difference(treated, controls)} points."

    def outcomes_table(self, outcomes: Mapping[str, OutcomesByArm]) -> Table:
        rows = []
        for name, by_arm in outcomes.items():
            treated, controls = map(event_counts, by_arm)
            rows.append([name, share(*treated), share(*controls), describe_difference(treated, controls)])
        head = ["Subtrial", "Treatment", "Control", "Risk difference"]
        note = "Of patients with an outcome. Differences are in percentage points, unadjusted, with 95% intervals."
        return Table(f"Patients with {self.outcome}, by arm", head, rows, note)

    def tipping_point(self, point: TippingPoint, crossing: Crossing) -> str:
        if point.events is None:
            return f"{crossing.holds} even if every missing outcome went the other way."
        more = self._tipped_by_more_events(crossing)
        counts = []
        if point.missing_treatment:
            counts.append(f"{self._so_many(point.events[0], point.missing_treatment, more)} missing treated")
        if point.missing_control:
            counts.append(f"{self._so_many(point.events[1], point.missing_control, not more)} missing controls")
        return f"{crossing.crosses} if {' and '.join(counts)} had the event."

    def _tipped_by_more_events(self, crossing: Crossing) -> bool:
        """Among the treated; among controls it is the reverse."""
        return crossing.above == (self.protocol.endpoint.better == "lower")

    @staticmethod
    def _so_many(events: int, missing: int, or_more: bool) -> str:
        if events == (missing if or_more else 0):
            return f"{'all' if or_more else 'none'} of the {missing:,}"
        return f"{events:,} or {'more' if or_more else 'fewer'} of the {missing:,}"
