"""How reports speak of a time-to-event endpoint."""

from collections.abc import Mapping

from monitor.common.numbers import share
from monitor.common.proportions import event_counts
from monitor.common.tables import Table
from monitor.endpoints.interface import OutcomesByArm, Wording
from monitor.result_types.analysis import TippingPoint


class TimeToEventWording(Wording):
    unnamed = "the event"

    def effect_name(self) -> str:
        return f"Hazard ratio for {self.outcome}"

    def claim(self, subtrial: str) -> str:
        higher = self.protocol.endpoint.better == "higher"
        margin = self.margin(subtrial)
        if not margin:
            return f"treatment {'raises' if higher else 'lowers'} the hazard of {self.outcome}"
        return f"the hazard ratio for {self.outcome} is {'above' if higher else 'below'} {self.effects.value(margin)}"

    def benefit_units(self) -> str:
        return " on the log hazard scale"

    def codes(self) -> list[str]:
        endpoint = self.protocol.endpoint
        return [f"event: {', '.join(endpoint.event)}", f"censored: {', '.join(endpoint.no_event)}"]

    def assumption(self) -> str:
        endpoint = self.protocol.endpoint
        return f"exponential times with a control median of {endpoint.control_median:g} {endpoint.time_unit}"

    def assumption_value(self, value: float) -> str:
        return f"{value:.4g} {self.protocol.endpoint.time_unit}"

    def observed(self, outcomes: OutcomesByArm) -> str:
        treated, controls = map(event_counts, outcomes)
        return f"Events: {share(*treated)} treated, {share(*controls)} control."

    def outcomes_table(self, outcomes: Mapping[str, OutcomesByArm]) -> Table:
        rows = [[name, *(share(*event_counts(arm)) for arm in by_arm)] for name, by_arm in outcomes.items()]
        return Table("Events by arm", ["Subtrial", "Treatment", "Control"], rows)

    def tipping_point(self, point: TippingPoint, threshold: str) -> str:
        if point.events is None:
            return f"The probability stays on its side of {threshold} even if, in either arm, all had the event on leaving."
        treated, controls = point.events
        if treated:
            who = f"{treated:,} of the {point.missing_treatment:,} treated patients"
        else:
            who = f"{controls:,} of the {point.missing_control:,} controls"
        return f"The probability crosses {threshold} if {who} who withdrew had the event on leaving."
