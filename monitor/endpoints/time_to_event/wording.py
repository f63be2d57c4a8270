"""How reports speak of a time-to-event endpoint."""

import math
from collections.abc import Mapping, Sequence
from datetime import date

from monitor.common.labels import counted
from monitor.common.numbers import share
from monitor.common.proportions import event_counts
from monitor.common.tables import Table
from monitor.endpoints.course import Course, PatientsByArm, Standing
from monitor.endpoints.interface import OutcomesByArm, Wording
from monitor.endpoints.terms import Crossing, Terms
from monitor.endpoints.time_to_event.course import FEW_EVENTS, course_of
from monitor.result_types.analysis import SubtrialResult, TippingPoint

_WIDEST_BENEFIT = 20  # A ratio beyond exp(20) would say nothing, and could overflow.


class TimeToEventWording(Wording):
    unnamed = "the event"
    terms = Terms(
        unit="event",
        result="any follow-up",
        measured="With follow-up",
        awaited="No follow-up yet",
        lost="Withdrew with no follow-up",
        lost_briefly="Withdrew, no follow-up",
        outcome_date="Date of event or last contact",
        no_withdrawal_data=(
            "Withdrawals were not supplied, so anyone who left before an event seems still to be in the trial."
        ),
        missing="Left early",
        by_site="Enrolment and follow-up by site",
        tipping_caption="Tipping point for follow-up cut short by withdrawal",
        tipping_note="They withdrew before any event. Supposed events move the estimate, but make it no more certain. "
        f"None is given where an arm has under {FEW_EVENTS} events.",
        tipping_needs=f" It takes {FEW_EVENTS} events in each arm, too.",
        some_missing="Some patients withdrew before any event.",
        none_missing="No patient is recorded as withdrawing before an event or the end of follow-up",
        no_contrast="No event came while both arms had patients at risk",
        run_to_the_end="runs to its planned end",
    )

    @property
    def outcome(self) -> str:
        """A column of statuses does not name the event: CNSR names its opposite."""
        return self.protocol.endpoint.name or self.unnamed

    def described(self) -> str:
        endpoint = self.protocol.endpoint
        named = f" ({endpoint.name})" if endpoint.name else ""
        return f"Time to an event{named}, in {endpoint.time_unit}; {self.direction()}"

    def direction(self) -> str:
        """That lower is better would read as a shorter time."""
        return f"a {'later' if self.protocol.endpoint.better == 'lower' else 'quicker'} event is better"

    def codes_to_check(self) -> str:
        """1 means censored in ADaM's CNSR, and an event nearly everywhere else."""
        endpoint = self.protocol.endpoint
        return (
            f"Check the status codes: in column {self.protocol.column_of('outcome').name}, "
            f"{' or '.join(endpoint.event)} is read as an event and {' or '.join(endpoint.no_event)} as censored. "
            f"An event is taken to be {'bad' if endpoint.better == 'lower' else 'good'}."
        )

    def information(self, results: Sequence[SubtrialResult]) -> str:
        names = {result.id for result in results}
        subtrials = [one for one in self.protocol.subtrials if one.id in names]
        events = sum(result.informed_by for result in results)
        patients = counted(sum(result.analysed for result in results), "patient")
        if planned := sum(one.events or 0 for one in subtrials):
            return f"{events / planned:.0%} of the planned information: {events:,} of {planned:,} events, in {patients}"
        plan = f"the plan is for {sum(one.size for one in subtrials):,} patients, and sets no number of events"
        return f"{counted(events, 'event')} in {patients}; {plan}"

    def needed(self) -> str:
        rule = self.protocol.decision
        patients = counted(rule.min_per_arm, "patient")
        return f"{counted(rule.min_events, 'event')}, and {patients} with follow-up in each arm"

    def states(self, standing: Standing) -> dict[str, int]:
        states = {"Had the event": standing.events, "Still followed": standing.followed}
        if standing.withdrew is not None:
            states["Censored by withdrawal"] = standing.withdrew
        if self.protocol.endpoint.max_follow_up:
            states["Followed to the end"] = standing.patients - sum(states.values())
        return states

    def course(self, groups: PatientsByArm, cut_off: date) -> Course:
        return course_of(self.protocol, self.outcome, groups, cut_off)

    def effect_name(self) -> str:
        return f"Hazard ratio for {self.outcome}"

    def claim(self, subtrial: str) -> str:
        higher = self.protocol.endpoint.better == "higher"
        margin = self.margin(subtrial)
        if not margin:
            return f"treatment {'raises' if higher else 'lowers'} the hazard of {self.outcome}"
        return f"the hazard ratio for {self.outcome} is {'above' if higher else 'below'} {self.effects.value(margin)}"

    def benefit(self, subtrial: str, benefit: float) -> str:
        """With its ratio, since someone who types 0.7 may mean a hazard ratio of 0.7, and is getting one of 0.5."""
        if not 0 < abs(benefit) < _WIDEST_BENEFIT:
            return f"{benefit:g}"
        return f"{benefit:g} (hazard ratio {math.exp(self.protocol.endpoint.sign * benefit):.3g})"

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

    def tipping_point(self, point: TippingPoint, crossing: Crossing) -> str:
        if point.events is None:
            return f"{crossing.holds} even if, in either arm, all who left early had the event on leaving."
        treated, controls = point.events
        if treated:
            who = f"{treated:,} of the {point.missing_treatment:,} treated patients"
        else:
            who = f"{controls:,} of the {point.missing_control:,} controls"
        return f"{crossing.crosses} if {who} who left early had the event on leaving."
