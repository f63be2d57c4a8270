"""Recording a new version of the protocol."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from monitor.access.handle import Trial, require, writing
from monitor.access.principal import Right
from monitor.access.refusals import refusals_recorded, required_reason
from monitor.common.errors import Problem, refusal, refuse_any
from monitor.common.files import PathLike
from monitor.common.labels import counted, quoted
from monitor.common.phrasing import option
from monitor.endpoints.kinds import change_of_kind, endpoint_doubts, kind_of
from monitor.intake.cells import MissingCodes
from monitor.intake.closed import closed_codes, closed_field
from monitor.protocol.accrual import Accrual
from monitor.protocol.differences import differences, rule_changes
from monitor.protocol.parse import parse_protocol, read_protocol_text
from monitor.protocol.plan import Protocol
from monitor.protocol.views import of_endpoint
from monitor.protocol.vocabulary import FOLLOW_UP, Act
from monitor.records.facts import Facts
from monitor.records.patients import patients_of
from monitor.records.views import facts_for
from monitor.records.visits import field_of, windows_of
from monitor.result_types.as_json import as_json
from monitor.result_types.trail import Amendment
from monitor.service.enrolment import accrual_at
from monitor.service.rescheduling import reschedule
from monitor.service.runner import Work, finish_work
from monitor.service.triggers import past_looks, record_due_look
from monitor.store.reader import Reader


@dataclass(frozen=True)
class Amended(Amendment):
    calibration: str
    work: Work


def amend(trial: Trial, protocol: PathLike, *, reason: str, recode: bool = False) -> Amended:
    """Record a new protocol version. Past looks keep theirs.

    One that contradicts the stored data is refused. `recode` confirms that codes in use really change their meaning,
    as when a data dictionary had the arms the wrong way round; or that ids from another column are the same ids.
    """
    require(trial, Right.SET_PROTOCOL)
    with refusals_recorded(trial, "amend", reason):
        reason = required_reason(reason)
        text = read_protocol_text(protocol)
        new = parse_protocol(text, str(protocol))
        with writing(trial) as log:
            old = log.protocol()
            facts = log.facts()
            version = log.protocol_version() + 1
            if not (changes := differences(old, new)):
                raise refusal(protocol, f"has the same settings as version {version - 1}. There is nothing to record.")
            decided = {event.details["subtrial"] for event in log.events(Act.DECISION)}
            decided.update(name for name, _ in past_looks(log).own)
            conflicts = (
                *_subtrials(log, new, facts, decided),
                *_doses(log, new, facts),
                *_codes(old, new, facts, recode),
                *_ids(old, new, facts, recode),
                *_values(old, new, facts, recode),
                *_secondary(old, new, facts, recode),
            )
            refuse_any(Problem(f"{protocol}, {problem.where}", problem.message) for problem in conflicts)
            record_due_look(
                log, patients_of(old, facts, today=old.day_of(log.now))
            )  # One that is overdue keeps the rules of its day.
            content = {
                "version": version,
                "differences": as_json(changes),
                "rules_changed": rule_changes(old, new),
                "after_look": len(log.look_summaries()),
            }
            log.add_protocol(text, content, reason)
            amendment = log.amendments()[-1]
            patients = patients_of(new, facts, today=new.day_of(log.now))
            warnings = reschedule(log, old, patients)
            warnings += _resized_without_a_dose(old, new, accrual_at(log, new, patients))
    work = finish_work(trial)
    work.warnings += warnings + _remapped(old, new, facts) + endpoint_doubts(new)
    return Amended(**vars(amendment), calibration=new.calibration_state, work=work)


def _resized_without_a_dose(old: Protocol, new: Protocol, accrual: Sequence[Accrual]) -> Iterator[str]:
    before = dict(zip(old.ids, old.sizes, strict=True))
    for size, one in zip(new.sizes, accrual, strict=True):
        if size != one.size and size != before[one.id]:
            yield f"{one.id} has a dropped dose, so its new size of {size:,} leaves it {one.size:,} places in all."


def _remapped(old: Protocol, new: Protocol, facts: Facts) -> list[str]:
    """An export's column may just have been renamed, so this is no conflict."""
    keys = [
        field if field in new.secondary_columns else f"columns.{field}"
        for field in new.fields
        if old.column_of(field) != new.column_of(field) and facts.distinct(field)
    ]
    if facts.adverse_events and old.adverse_events != new.adverse_events:
        keys.append("adverse_events")
    if facts.patients and old.files.where != new.files.where:
        keys.append("files.where")
    if facts.patients and any(new.subtrial_by_code.get(code, one) != one for code, one in old.subtrial_by_code.items()):
        keys.append("subtrials.codes")
    windows = [field for field in windows_of(old) if windows_of(new).get(field) != windows_of(old)[field]]
    return [
        f"The window of {field} has changed. Only stored visits that lie in the new one count: load a full export."
        for field in windows
        if facts.has_any(field)
    ] + [
        f"{key} has changed, but values loaded under the old mapping stay in use. If the new one gives other "
        f"values, load a full export with {option('reason')}, and retract any that it does not replace."
        for key in keys
        if key.removeprefix("columns.") not in windows
    ]


def _ids(old: Protocol, new: Protocol, facts: Facts, recode: bool) -> Iterator[Problem]:
    if facts.patients and old.column_of("patient") != new.column_of("patient") and not recode:
        yield Problem(
            "columns.patient",
            "has changed, and a stored patient whose id it spells another way would be counted twice. If the ids stay "
            f"exactly the same, add {option('recode')}.",
        )


def _subtrials(log: Reader, new: Protocol, facts: Facts, decided: set[str]) -> Iterator[Problem]:
    patients = patients_of(log.protocol(), facts, today=None)
    sizes = {one.id: one.size for one in accrual_at(log, new, patients)}
    in_use = facts.distinct("subtrial") | decided
    for one in accrual_at(log, log.protocol(), patients):
        if one.id not in sizes:
            if one.id in in_use:
                yield Problem("subtrials", f"lacks {quoted(one.id)}, which has records. Keep it; `decide` stops one.")
        elif sizes[one.id] < min(one.size, one.enrolled):
            found = f"{quoted(one.id)} already has {counted(one.enrolled, 'patient')}"
            if one.dropped_doses:
                found += f", and a dropped dose's places lapse from the new size too, leaving {sizes[one.id]:,}"
            yield Problem("subtrials", f"{found}. Raise its size.")


def _doses(log: Reader, new: Protocol, facts: Facts) -> Iterator[Problem]:
    old = log.protocol()
    if log.look_keys() and old.doses != new.doses[: len(old.doses)]:
        advice = "Keep them as they are, in the same order; `decide` drops one."
        yield Problem("arms.doses", f"changes the doses, by which past looks and decisions are kept. {advice}")
    added = {dose: codes for dose, codes in new.arms.doses.items() if dose not in old.doses}
    if not facts.has_any("arm"):
        return
    for dose, codes in added.items():
        if _protocol_at_first_arm(log).arms.by_code.keys().isdisjoint(codes):
            found = "is a new arm, which would be compared with controls who enrolled before it opened."
            yield Problem(
                f"arms.doses.{dose}", f"{found} List its codes under arms.other, or give it a trial of its own."
            )


def _protocol_at_first_arm(log: Reader) -> Protocol:
    """The version in force when an arm was first recorded. A code that it lacks is of an arm that opened later."""
    first = min(log.first_events(field="arm").values())
    return log.protocol(log.protocol_version() - len(log.events(Act.PROTOCOL, after=first)))


def _secondary(old: Protocol, new: Protocol, facts: Facts, recode: bool) -> Iterator[Problem]:
    """Each is checked as the primary is. One that is new, or that comes back, has no meaning of its own to keep."""
    before = {one.id: one for one in old.secondary}
    for number, secondary in enumerate(new.secondary, 1):
        was = of_endpoint(old, before.get(secondary.id, secondary))
        now = of_endpoint(new, secondary)
        own = facts_for(facts, secondary)
        problems = list(_values(was, now, own, recode))
        if codes := now.endpoint.outcome_by_code:
            in_use = own.distinct("outcome")
            known = was.endpoint.outcome_by_code
            problems += _changed_codes("endpoint", known, codes, in_use, recode)
            if not problems and in_use - codes.keys():
                problems.append(Problem("endpoint.id", "has stored outcomes with other codes. Use a new id."))
        for problem in problems:
            yield Problem(problem.where.replace("endpoint", f"secondary[{number}]"), problem.message)


def _codes(old: Protocol, new: Protocol, facts: Facts, recode: bool) -> Iterator[Problem]:
    if old.trial.design != new.trial.design:
        return  # That is refused by its own key.
    # Giving the one treatment the name of a dose changes no code's meaning.
    named = old.arms.doses and new.arms.doses
    arms = [one.arms.meaning_by_code if named else one.arms.by_code for one in (old, new)]
    yield from _changed_codes("arms", arms[0], arms[1], facts.distinct("arm"), recode)
    if new.endpoint.outcome_by_code:
        before = old.endpoint.outcome_by_code
        yield from _changed_codes("endpoint", before, new.endpoint.outcome_by_code, facts.distinct("outcome"), recode)


def _changed_codes(
    key: str, before: Mapping[str, object], after: Mapping[str, object], in_use: set[str], recode: bool
) -> Iterator[Problem]:
    """If one of them is in use, all are listed: which of them are in use would say something of the result."""
    dropped = sorted(before.keys() - after.keys())
    recoded = [] if recode else sorted(code for code in before.keys() & after.keys() if before[code] != after[code])
    if in_use.isdisjoint(dropped + recoded):
        return
    for code in dropped:
        yield Problem(key, f"lacks the code {quoted(code)}, which stored records may use. Keep it, spelled the same.")
    for code in recoded:
        advice = f"If that is meant, add {option('recode')}."
        yield Problem(key, f"changes the meaning of {quoted(code)}, which stored records may use. {advice}")


def _values(old: Protocol, new: Protocol, facts: Facts, recode: bool) -> Iterator[Problem]:
    if old.trial.design != new.trial.design and facts.patients:
        yield Problem("trial.design", f"cannot change: patients of a {old.trial.design} trial are stored.")
        return
    if (old_kind := change_of_kind(old, new)) and facts.distinct("outcome"):
        yield Problem("endpoint.type", f"cannot change: {old_kind} outcomes are stored.")
        return
    if old.endpoint.time_unit != new.endpoint.time_unit and facts.has_any(FOLLOW_UP) and not recode:
        advice = f"If they were in {new.endpoint.time_unit} all along, add {option('recode')}."
        yield Problem("endpoint.time_unit", f"changes the meaning of the stored times. {advice}")
    for name in ("outcome", *new.endpoint.baseline_fields):
        not_missing = new.files.not_missing if name in new.endpoint.factors else ()
        missing = MissingCodes((*new.files.missing, *new.column_of(name).missing), not_missing)
        stored = facts.distinct(name)
        if name == closed_field(new):
            # `_codes` refuses a dropped code without saying which is in use, and this must not say it either.
            stored &= closed_codes(new).keys()
        numeric = kind_of(new).stores_numbers if name == "outcome" else name not in new.endpoint.factors
        if any(isinstance(value, str) == numeric for value in stored):
            yield Problem("endpoint", f"changes the kind of {name}, whose values are stored. Use a new name for it.")
        elif any(str(value) in missing or value in missing.numbers for value in stored):
            yield Problem("files.missing", f"lists a value that is stored as {name}. Retract those values first.")
    if limits := new.endpoint.range:
        outcomes = (
            value for values in facts.patients.values() for name, value in values.items() if field_of(name) == "outcome"
        )
        if outside := sum(value is not None and not limits[0] <= value <= limits[1] for value in outcomes):
            yield Problem(
                "endpoint.range", f"excludes {counted(outside, 'stored outcome')}. Widen it, or correct them first."
            )
