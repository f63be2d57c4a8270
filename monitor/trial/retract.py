"""Taking values, or a whole patient, out of later looks."""

from collections.abc import Collection, Mapping, Sequence

from monitor.access.handle import Trial, require, writing
from monitor.access.principal import Right
from monitor.access.refusals import refusals_recorded, required_reason
from monitor.common.errors import Problem, refusal, refuse_any
from monitor.common.labels import quoted, suggestion
from monitor.protocol.vocabulary import Act
from monitor.records.facts import Record
from monitor.records.visits import field_of
from monitor.service.corrections import consequences, finish_with_warnings, standing_values
from monitor.service.runner import Work


def retract(
    trial: Trial, patient: str, *, reason: str, fields: Sequence[str] = (), adverse_events: Sequence[str] = ()
) -> Work:
    """Take some `fields` or `adverse_events` out of later looks; with neither, the whole patient. The history stays."""
    require(trial, Right.RECORD_DATA)
    with refusals_recorded(trial, "retract", reason), writing(trial) as log:
        reason = required_reason(reason)
        patient, known = standing_values(log, patient)
        if not known:
            raise refusal(f"patient {quoted(patient)}", "is already retracted.")
        fields = _at_every_visit(fields, known.get("", {}))
        problems = _not_on_record(patient, "value of", fields, known.get("", {}))
        problems += _not_on_record(patient, "adverse event", adverse_events, [key for key in known if key])
        refuse_any(problems)
        # The names of the values to take out: the patient's own under "", and each adverse event's under its key.
        taken: Mapping[str, Collection[str]] = known
        if fields or adverse_events:
            taken = {"": fields, **{key: known[key] for key in adverse_events}}
        records = [Record(patient, item, "", dict.fromkeys(names)) for item, names in taken.items() if names]
        log.add_records(Act.RETRACTION, records, {"values": sum(len(record.values) for record in records)}, reason)
        warnings = consequences(log)
    return finish_with_warnings(trial, warnings)


def _at_every_visit(fields: Sequence[str], on_record: Collection[str]) -> list[str]:
    """A field with a window stands for all its visits, or the next nearest would quietly take its place."""
    names = []
    for field in fields:
        names += [name for name in on_record if field in (name, field_of(name))] or [field]
    return names


def _not_on_record(patient: str, what: str, names: Sequence[str], on_record: Collection[str]) -> list[Problem]:
    problems = []
    for name in names:
        if name not in on_record:
            hint = suggestion(name, on_record) if on_record else ""
            problems.append(Problem(f"patient {quoted(patient)}", f"has no {what} {quoted(name)}. {hint}"))
    return problems
