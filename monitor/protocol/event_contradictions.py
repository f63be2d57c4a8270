"""Counts of events, and follow-up, that cannot hold together with the rest of a protocol."""

from collections.abc import Iterator, Mapping

from monitor.common.errors import Problem
from monitor.common.labels import label_key
from monitor.protocol.plan import DecisionRule, Endpoint, PlannedLook, Secondary, Subtrial
from monitor.protocol.sources import Column
from monitor.protocol.vocabulary import FOLLOW_UP


def _only_with_follow_up(
    endpoint: Endpoint,
    subtrials: tuple[Subtrial, ...],
    looks: tuple[PlannedLook, ...],
    decision: DecisionRule,
    secondary: tuple[Secondary, ...],
) -> Iterator[Problem]:
    if endpoint.follows_up:
        return
    keys = [f"subtrials[{number}].events" for number, one in enumerate(subtrials, 1) if one.events]
    keys += [f"looks[{number}].events" for number, one in enumerate(looks, 1) if one.events]
    if "min_events" in decision.model_fields_set and not any(one.follows_up for one in secondary):
        keys.append("decision.min_events")
    for key in keys:
        yield Problem(key, "applies only to a time-to-event endpoint. Remove it, or set endpoint.type.")


def _planned_events(endpoint: Endpoint, subtrials: tuple[Subtrial, ...], decision: DecisionRule) -> Iterator[Problem]:
    needed = decision.spending or any(one.events for one in subtrials)
    for number, subtrial in enumerate(subtrials if endpoint.follows_up else (), 1):
        key = f"subtrials[{number}].events"
        if subtrial.events is None:
            if needed:
                why = "decision.spending measures information by it" if decision.spending else "other subtrials have it"
                yield Problem(key, f"is missing, and {why}. Give the number of events planned.")
        elif subtrial.events > subtrial.size:
            yield Problem(key, f"{subtrial.events} can never come: there are {subtrial.size} patients. Lower it.")
        elif subtrial.events < decision.min_events:
            yield Problem(key, f"{subtrial.events} is below decision.min_events, {decision.min_events}. Raise it.")


def _looks_before_the_end(looks: tuple[PlannedLook, ...], subtrials: tuple[Subtrial, ...]) -> Iterator[Problem]:
    planned = sum(one.events or one.size for one in subtrials)
    for number, look in enumerate(looks, 1):
        if look.events and planned < look.events <= sum(one.size for one in subtrials):
            message = f"{look.events} is beyond the {planned} events at which the trial can end. Lower it."
            yield Problem(f"looks[{number}].events", message)


def follow_up_columns(endpoint: Endpoint, columns: Mapping[str, Column]) -> Iterator[Problem]:
    if not endpoint.follows_up:
        return
    if FOLLOW_UP in map(label_key, endpoint.adjusted_for):
        yield Problem("endpoint.covariates", f"{FOLLOW_UP} is the time to the event. Give that one another name.")
    outcome = columns.get("outcome") or Column(column=("outcome",))
    if outcome.window:
        yield Problem("columns.outcome.window", "does not apply to a time-to-event endpoint. Remove it.")
    time = columns.get(FOLLOW_UP) or Column(column=(FOLLOW_UP,))
    if time.where == outcome.where and label_key(time.name) == label_key(outcome.name):
        advice = "Map outcome to the status, and follow_up to the time."
        yield Problem(f"columns.{FOLLOW_UP}", f"reads the same cells as outcome. {advice}")


EVENT_CHECKS = (_only_with_follow_up, _planned_events, _looks_before_the_end, follow_up_columns)
