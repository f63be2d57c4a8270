"""How reports speak of a single arm: in responders and rates, against the reference."""

from collections.abc import Mapping

from monitor.common.numbers import NOTHING, percent, share
from monitor.common.proportions import event_counts
from monitor.common.tables import Table
from monitor.endpoints.binary.wording import BinaryWording
from monitor.endpoints.interface import OutcomesByArm
from monitor.endpoints.terms import Crossing
from monitor.protocol.comparisons import comparisons_of, rate_of
from monitor.result_types.analysis import Density, Estimate, TippingPoint


class ResponseRateWording(BinaryWording):
    patients = "Patients"
    compared = "Each subtrial's rate"
    benefits = "rate"

    @property
    def outcome(self) -> str:
        """Where events are bad, they are no responses."""
        return self.protocol.endpoint.name or ("response" if self._events_are_good else "the event")

    @property
    def _events_are_good(self) -> bool:
        return self.protocol.endpoint.better == "higher"

    @property
    def _those_with_it(self) -> str:
        return "Responders" if self._events_are_good else "Patients with the event"

    def _rate(self, subtrial: str, effect: float) -> float:
        return rate_of(self.comparison(subtrial).offset + effect)

    def effect_name(self) -> str:
        return f"Rate of {self.outcome} (%)"

    def claim(self, subtrial: str) -> str:
        side = "above" if self._events_are_good else "below"
        reference = f"the reference of {percent(self._rate(subtrial, 0))}"
        if margin := self.margin(subtrial):
            limit = percent(self._rate(subtrial, margin))
            return f"the rate of {self.outcome} is {side} {limit} ({reference}, and a margin)"
        return f"the rate of {self.outcome} is {side} {reference}"

    def plotted(self, subtrial: str, effect: float) -> float:
        return 100 * self._rate(subtrial, effect)

    def plotted_estimate(self, estimate: Estimate) -> tuple[float, float, float]:
        assert estimate.rate is not None
        return 100 * estimate.rate.mean, 100 * estimate.rate.lower, 100 * estimate.rate.upper

    def plotted_density(self, subtrial: str, density: Density) -> Density:
        """f(p) = f(theta) / (p (1 - p)), since theta is the log odds of p less a constant."""
        offset = self.comparison(subtrial).offset
        rates = [rate_of(offset + effect) for effect in density.effects]
        heights = (height / max(rate * (1 - rate), 1e-12) for height, rate in zip(density.heights, rates, strict=True))
        return Density(tuple(100 * rate for rate in rates), tuple(heights))

    def benefit(self, subtrial: str, benefit: float) -> str:
        return percent(self._rate(subtrial, self.protocol.endpoint.sign * benefit))

    def benefit_units(self) -> str:
        return ""

    def assumption(self) -> str:
        rates = [percent(self._rate(one.subtrial, 0)) for one in comparisons_of(self.protocol)]
        return f"reference rate {rates[0]}" if len(set(rates)) == 1 else f"reference rates {', '.join(rates)}"

    def observed(self, outcomes: OutcomesByArm) -> str:
        return f"{self._those_with_it}: {share(*event_counts(outcomes[0]))}." if outcomes[0] else ""

    def counting_the_lost(self, outcomes: OutcomesByArm, lost: int) -> str:
        events, patients = event_counts(outcomes[0])
        if self._events_are_good:
            return f"With those who withdrew unassessed as non-responders: {share(events, patients + lost)}."
        return f"If all who withdrew unassessed had it: {share(events + lost, patients + lost)}."

    def outcomes_table(self, outcomes: Mapping[str, OutcomesByArm]) -> Table:
        rows = [
            [name, share(*event_counts(treated)) if treated else NOTHING, percent(self._rate(name, 0))]
            for name, (treated,) in outcomes.items()
        ]
        note = (
            "Of patients with an outcome, with no borrowing. The reference is taken as known: if these patients differ "
            "from those that it came from, the comparison is biased, and no interval here allows for that."
        )
        return Table(f"{self._those_with_it}, as observed", ["Subtrial", self._those_with_it, "Reference"], rows, note)

    def tipping_point(self, point: TippingPoint, crossing: Crossing) -> str:
        if point.events is None:
            return super().tipping_point(point, crossing)
        did = "responded" if self._events_are_good else "had the event"
        so_many = self._so_many(point.events[0], point.missing_treatment, self._tipped_by_more_events(crossing))
        return f"{crossing.crosses} if {so_many} missing patients {did}."
