"""Safety rules, safety triggers and conduct columns that could not do what they seem to."""

from collections.abc import Iterator, Mapping

from monitor.common.errors import Problem
from monitor.common.labels import label_key, quoted, suggestion
from monitor.protocol.plan import (
    AdverseEventColumns,
    ConductColumns,
    Endpoint,
    EventFilter,
    PlannedLook,
    SafetyRule,
    TrialSection,
)
from monitor.protocol.sources import Column


def _lacks(events: str, adverse_events: AdverseEventColumns | None, conduct: ConductColumns) -> str | None:
    """The mapping without which no such event could ever be seen."""
    if events in ("fatal", "deaths"):
        mapped = conduct.died_on or (adverse_events and adverse_events.fatal)
        return None if mapped else "conduct.died_on or adverse_events.fatal"
    if adverse_events is None:
        return "[adverse_events]"
    return "adverse_events.serious" if events == "serious" and not adverse_events.serious else None


def _safety_rules(
    safety_rules: tuple[SafetyRule, ...],
    trial: TrialSection,
    adverse_events: AdverseEventColumns | None,
    conduct: ConductColumns,
) -> Iterator[Problem]:
    for number, rule in enumerate(safety_rules, 1):
        place = f"safety_rules[{number}]"
        if (rule.limit is None) == (rule.excess is None):
            yield Problem(
                place, "needs either `limit`, a rate among the treated, or `excess`, over controls. Give one."
            )
        elif rule.excess is not None and trial.design == "single-arm":
            yield Problem(f"{place}.excess", "needs controls, and a single-arm design has none. Give `limit` instead.")
        if needed := _lacks(rule.events if isinstance(rule.events, str) else "any", adverse_events, conduct):
            yield Problem(f"{place}.events", f"could never be seen without {needed}. Map that.")
        elif isinstance(rule.events, EventFilter) and adverse_events:
            yield from _event_filter(f"{place}.events", rule.events, adverse_events)


def _event_filter(place: str, events: EventFilter, adverse_events: AdverseEventColumns) -> Iterator[Problem]:
    order = adverse_events.severity_order
    if not (events.terms or events.min_severity):
        yield Problem(place, 'picks nothing out. Give terms or min_severity, or write "any".')
    elif events.min_severity and not order:
        yield Problem(f"{place}.min_severity", "needs adverse_events.severity_order. List the grades, mildest first.")
    elif events.min_severity and label_key(events.min_severity) not in map(label_key, order):
        found = f"{quoted(events.min_severity)} is not in adverse_events.severity_order."
        yield Problem(f"{place}.min_severity", f"{found} {suggestion(events.min_severity, order)}")


def _safety_triggers(
    looks: tuple[PlannedLook, ...], adverse_events: AdverseEventColumns | None, conduct: ConductColumns
) -> Iterator[Problem]:
    for number, look in enumerate(looks, 1):
        for key in ("deaths", "serious"):
            if getattr(look, key) and (needed := _lacks(key, adverse_events, conduct)):
                yield Problem(f"looks[{number}].{key}", f"can never come without {needed}. Map that.")


def _event_columns(adverse_events: AdverseEventColumns | None) -> Iterator[Problem]:
    if adverse_events is None:
        return
    for codes, column in (("related_codes", "related"), ("severity_order", "severity")):
        if getattr(adverse_events, codes) and not getattr(adverse_events, column):
            yield Problem(f"adverse_events.{codes}", f"needs the column that holds them. Add `{column}`.")
    if len(set(map(label_key, adverse_events.severity_order))) < len(adverse_events.severity_order):
        yield Problem("adverse_events.severity_order", "lists a grade twice. List each once, mildest first.")


def _conduct_columns(conduct: ConductColumns, columns: Mapping[str, Column], endpoint: Endpoint) -> Iterator[Problem]:
    arm = columns.get("arm") or Column(column=("arm",))
    for field, source in conduct.by_field.items():
        if len(source.column) > 1:
            yield Problem(field, "lists several columns. Name one.")
        elif label_key(source.name) == label_key(arm.name):
            yield Problem(field, "reads the arm's column, which `history` would then show. Map it to its own.")
        if field in endpoint.adjusted_for:
            yield Problem(field, "is also the name of a covariate or factor. Give that another name.")


SAFETY_CHECKS = (_safety_rules, _safety_triggers, _event_columns, _conduct_columns)
