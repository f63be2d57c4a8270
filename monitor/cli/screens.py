"""What commands print when they are not asked for JSON."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from monitor.cli.terminal import FAULT, say, show, table, warn
from monitor.common.labels import counted, name_for_all
from monitor.protocol.vocabulary import Method

if TYPE_CHECKING:
    from monitor.common.tables import Table
    from monitor.protocol.schedule import Upcoming
    from monitor.result_types.analysis import Analysis, CrossCheck
    from monitor.result_types.looks import LookSummary
    from monitor.result_types.trail import AuditEvent
    from monitor.service.loading import Reconciliation
    from monitor.service.publishing import Reports
    from monitor.service.rounds import Round
    from monitor.service.runner import Work
    from monitor.trial.amend import Amended
    from monitor.trial.audit import Verification
    from monitor.trial.history import History
    from monitor.trial.reproduce import Reproduction
    from monitor.trial.status import Status

_Result = TypeVar("_Result")
_MOST_CORRECTIONS = 50


def with_work(result: _Result, work: Work, as_json: bool, in_words: Callable[[_Result], None]) -> None:
    """For a command that makes its record and then does what that made due, which may fail by itself."""

    def everything(result: _Result) -> None:
        in_words(result)
        for done in work.looks:
            reports(done)
        if work.letter:
            say(f"Letter to the sponsor: {work.letter}")

    show(result, as_json, everything)
    for message in work.warnings:
        warn(f"WARNING: {message}")
    for message in work.failures:
        warn(f"FAILED: {message}")
    if work.failures:
        warn("Whatever this command recorded is safe.")
        raise SystemExit(FAULT)


def marked(final: bool, repeats: int | None) -> str:
    """What follows a look's number."""
    if repeats:
        return f" (final, a repeat of look {repeats})"
    return " (final)" if final else ""


def reports(done: Reports) -> None:
    say(f"Look {done.look}{' (final)' if done.final else ''} is complete.")
    say(f"  Open report:   {done.open}")
    say(f"  Closed report: {done.closed}")


def reconciliation(loaded: Reconciliation) -> None:
    for file in loaded.files:
        ignored = "".join(f", {count:,} ignored ({why})" for why, count in file.rows_ignored.items())
        say(f"{file.file}: {counted(file.rows_read, 'row')} read, {file.rows_used:,} used{ignored}")
        used = (column if column == field else f"{column} as {field}" for field, column in file.columns.items())
        say(f"  Columns used: {', '.join(used)}")
    say(f"Patients: {loaded.new:,} new, {loaded.updated:,} updated, {loaded.unchanged:,} unchanged")
    if loaded.adverse_events:
        say(f"Adverse events: {loaded.adverse_events:,} new or updated")
    for correction in loaded.corrections[:_MOST_CORRECTIONS]:
        say(f"Correction: {correction}")
    if len(loaded.corrections) > _MOST_CORRECTIONS:
        say(f"... {len(loaded.corrections):,} corrections in all; --json lists them.")
    if loaded.dry_run:
        say("This was a dry run: no record changed.")
    if loaded.look_due:
        say(f"A look {'would fall' if loaded.dry_run else 'fell'} due with {loaded.look_due}.")


def status(found: Status) -> None:
    from monitor.protocol.schedule import describe_key

    say(f"{found.title} (protocol version {found.protocol_version}, thresholds {found.calibration})")
    say()
    rows = [
        (
            one.id,
            "stopped" if one.stopped else "complete" if one.finished else "open",
            one.size,
            one.enrolled,
            one.outcomes,
            one.pending,
            one.withdrawn,
        )
        for one in found.subtrials
    ]
    totals = (
        name_for_all(one.id for one in found.subtrials),
        "",
        *(sum(column) for column in list(zip(*rows, strict=True))[2:]),
    )
    table(
        ("Subtrial", "State", "Size", "Enrolled", "Outcomes", "Pending", "Withdrawn"), [*rows, totals], numbers_from=2
    )
    _list("Looks so far", list(map(_completed, found.looks)))
    _list("Looks that did not run, because a later one took their place", list(map(describe_key, found.superseded)))
    _list("Work not yet done", list(found.waiting))
    _list("Looks to come", list(map(_upcoming, found.upcoming)))
    _list("Data queries", list(map(str, found.queries)))


def _completed(look: LookSummary) -> str:
    name = f"{look.look}{marked(look.final, look.repeats)}"
    return f"{name}, on {look.at:%Y-%m-%d %H:%M} UTC, with {counted(look.outcomes, 'outcome')}: {look.trigger}"


def _list(title: str, lines: list[str]) -> None:
    if lines:
        say()
        say(title)
    for line in lines:
        say(f"  {line}")


def _upcoming(look: Upcoming) -> str:
    distances = [counted(n, "more patient" if name == "enrolled" else "more outcome") for name, n in look.needs.items()]
    distances += [f"due {look.on:%Y-%m-%d %H:%M %Z}"] if look.on else []
    return f"{'final' if look.final else 'interim'}, at {look.trigger}: {', or '.join(distances)}"


def analysis(found: Analysis) -> None:
    from monitor.endpoints.effects import EffectFormat
    from monitor.reports import wording

    rule, scale = found.thresholds, EffectFormat.of(found)
    limits = [
        f"{name} {wording.threshold(value)}"
        for name, value in (("Go above", rule.go), ("No-go below", rule.no_go))
        if value
    ]
    say(f"Method {found.method}, margin {found.margin:g}; {', '.join(limits) or 'no thresholds'}.")
    rows = [
        (
            one.id,
            wording.advice(one.recommendation),
            wording.probability(one.probability, rule),
            scale.estimate(one),
            scale.estimate(one.methods.get(Method.NONE)),
            f"{one.n_treatment} / {one.n_control}",
        )
        for one in found.subtrials
    ]
    head = (
        "Subtrial",
        "Recommendation",
        "Probability",
        f"{scale.short_name} (95%)",
        "Stand-alone",
        "Treated / control",
    )
    table(head, rows, numbers_from=2)
    for note in found.notes:
        say(f"Note: {note}")
    if found.crosscheck and found.crosscheck.agrees:
        say(wording.crosscheck(found.crosscheck))


def alarms(warnings: tuple[str, ...], check: CrossCheck | None) -> None:
    """On standard error, so that they are seen with --json too."""
    from monitor.reports import wording

    for warning in warnings:
        warn(f"WARNING: {warning}")
    if check and not check.agrees:
        warn(" ".join([f"WARNING: {wording.crosscheck(check)}", *(f"{name}." for name in check.differences)]))


def reproduction(found: Reproduction) -> None:
    from monitor.reports import wording

    software = "" if found.same_software else ", to the stated accuracy, on other software versions"
    say(f"Look {found.look} " + ("does NOT reproduce:" if found.differences else f"reproduces{software}."))
    for difference in found.differences:
        say(f"  {difference}")
    if found.borderline:
        say(
            "It is borderline: a probability lies so near its threshold that this run puts it on the other side. "
            "The stored recommendation stands. `audit list --closed` says where."
        )
    if found.crosscheck and found.crosscheck.agrees:
        say(wording.crosscheck(found.crosscheck))


def amendment(done: Amended) -> None:
    say(f"Recorded protocol version {done.version}.")
    shown = (
        (one.key, *("(not set)" if x is None else json.dumps(x, ensure_ascii=False) for x in (one.old, one.new)))
        for one in done.differences
    )
    table(("Key", "Was", "Now"), shown)
    if done.rules_changed and done.after_look:
        say("This changes the model or rules after an unblinded look. Every later closed report will say so.")
    if done.calibration == "stale":
        say("The calibration no longer fits this design. Run `basket-monitor calibrate` again.")


def history(found: History) -> None:
    rows = [
        (
            f"adverse event {one.adverse_event}: {one.field}" if one.adverse_event else one.field,
            "" if one.old is None else one.old,
            "(retracted)" if one.new is None else one.new,
            one.actor,
            f"{one.at:%Y-%m-%d %H:%M:%S}",
            one.file or "",
            one.reason,
        )
        for one in found.changes
    ]
    table(("Field", "Old", "New", "Who", "When (UTC)", "File", "Why"), rows)


def audit_events(events: list[AuditEvent]) -> None:
    for event in events:
        details = event.details | json.loads(event.closed or "{}")
        said = ", ".join(
            f"{key}={value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)}"
            for key, value in details.items()
            if key not in ("format", "salt", "rows") and value != []
        )
        reason = f" Reason: {event.reason}" if event.reason else ""
        say(f"{event.number:>4}  {event.at[:19]}Z  {event.hash[:12]}  {event.actor}  {event.kind}: {said}.{reason}")


def verification(found: Verification) -> None:
    if found.ok:
        say(f"The trail verifies: {counted(found.events, 'event')}, head {found.head}")
        return
    say("The trail does NOT verify:")
    for problem in found.problems:
        say(f"  {problem}")


def service_round(done: Round) -> None:
    for path in done.inbox.accepted:
        say(f"Loaded {path}")
    for path in done.inbox.refused:
        say(f"Refused {path}; the reasons are beside it.")
    if not (done.inbox.accepted or done.inbox.refused or done.work.looks or done.work.failures):
        say("Nothing was due.")


def tables(blocks: list[Table]) -> None:
    for block in blocks:
        say(block.caption)
        table(block.head, block.rows, numbers_from=1)
        if block.note:
            say(block.note)
        say()
