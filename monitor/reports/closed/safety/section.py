"""The Safety section, and the appendix that holds its long tables."""

from collections.abc import Iterator
from dataclasses import replace

from monitor.common.tables import Table
from monitor.records.harms import patients_with
from monitor.reports import wording
from monitor.reports.blocks import Block, Paragraph, Section
from monitor.reports.closed.compared_harms import ComparedHarms
from monitor.reports.closed.doses import controls_left_out
from monitor.reports.closed.safety import by_arm, events, listings
from monitor.reports.closed.safety.exposure import exposure, withdrawals
from monitor.reports.closed.safety.rules import rule_tables
from monitor.reports.closed.safety.summary import gaps
from monitor.reports.closed.unblinded import UnblindedLook

_MOST_DOSES_UNWRAPPED = 2


def safety(unblinded: UnblindedLook) -> Section:
    harms = unblinded.harms
    blocks: list[Block] = [Paragraph(" ".join(_sources(unblinded)))]
    if any(found is not None for found in by_arm.measures(harms).values()):
        blocks.append(_overview(unblinded))
    blocks += rule_tables(unblinded)
    if harms.dead is not None:
        blocks.append(listings.in_the_body(listings.deaths(unblinded)))
    if harms.events_supplied:
        blocks.append(listings.in_the_body(listings.serious_events(unblinded)))
    blocks += _by_subtrial(harms)
    blocks += withdrawals(unblinded)
    blocks.append(exposure(unblinded))
    if harms.events:
        blocks += [events.worst_severity(unblinded), *events.leading_terms(harms)]
    if len(harms.treated) > _MOST_DOSES_UNWRAPPED:
        blocks = list(map(_narrowed, blocks))
    return Section("Safety", blocks)


def _narrowed(block: Block) -> Block:
    """Cells of numbers do not wrap, and two columns for each of many doses would run off a printed page."""
    return replace(block, style="dense") if isinstance(block, Table) and block.style == "numbers" else block


def appendix(unblinded: UnblindedLook) -> Iterator[Section]:
    blocks = [
        *listings.in_the_appendix(listings.deaths(unblinded)),
        *listings.in_the_appendix(listings.serious_events(unblinded)),
        *events.appendix_tables(unblinded.harms),
    ]
    if blocks:
        yield Section("Appendix", blocks)


def _sources(unblinded: UnblindedLook) -> Iterator[str]:
    yield "Counts are of patients, out of everyone enrolled, with an outcome or not."
    if left_out := list(controls_left_out(unblinded)):
        yield from left_out
        yield "That holds for differences and safety rules; a column headed Control has every control."
    doubts = list(gaps(unblinded))
    yield from doubts
    load = unblinded.adverse_event_load
    if load and load.since_last_look and not load.patients_since:
        yield f"Adverse events were last loaded on {wording.day(load.day)}."
    mapping = unblinded.protocol.adverse_events
    if load and mapping and mapping.where:
        conditions = (f"{column} is {' or '.join(values) or 'blank'}" for column, values in mapping.where.items())
        yield f"Only events where {wording.listed(conditions)} were read."


def _overview(unblinded: UnblindedLook) -> Table:
    harms = unblinded.harms
    counted = by_arm.measures(harms)
    mapping = unblinded.protocol.adverse_events
    if mapping and mapping.related_codes and harms.events_supplied:
        counted["Related event"] = patients_with(harms.related)
        if harms.serious is not None:
            counted["Related serious event"] = patients_with(event for event in harms.related if event.serious)
    rows = [by_arm.row(harms, label, found, difference=True) for label, found in counted.items()]
    notes = [events.DIFFERENCES] if by_arm.controls_of(harms) else []
    if mapping and "Related event" in counted:
        notes.append(f"Related is {' or '.join(mapping.related_codes)}.")
    return Table("All subtrials together", by_arm.head(harms, "Patients", difference=True), rows, " ".join(notes))


def _by_subtrial(harms: ComparedHarms) -> Iterator[Table]:
    if len(harms.by_subtrial) == 1:
        return
    rows = [
        by_arm.row(harms, f"{name}: {label.lower()}", found, members, difference=True)
        for name, members in harms.by_subtrial.items()
        for label, found in by_arm.measures(harms).items()
        if found is not None
    ]
    if rows:
        yield Table("In each subtrial", by_arm.head(harms, "Subtrial and measure", difference=True), rows)
