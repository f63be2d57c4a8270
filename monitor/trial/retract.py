"""Taking values, or a whole patient, out of later looks."""

from collections.abc import Sequence

from monitor.access.handle import Trial, require, writing
from monitor.access.principal import Right
from monitor.access.refusals import refusals_recorded, required_reason
from monitor.common.errors import Problem, refusal, refuse_any
from monitor.common.labels import quoted, suggestion
from monitor.protocol.vocabulary import Act
from monitor.records.facts import Record
from monitor.service.corrections import consequences, finish_with_warnings, standing_values
from monitor.service.runner import Work


def retract(
    trial: Trial, patient: str, *, reason: str, fields: Sequence[str] = (), adverse_events: Sequence[str] = ()
) -> Work:
    """Take some `fields` or `adverse_events` out of later looks; with neither, the whole patient. The history stays."""
    require(trial, Right.RECORD_DATA)
    with refusals_recorded(trial, "retract", reason), writing(trial) as log:
        reason = required_reason(reason)
        (patient, known) = standing_values(log, patient)
        if not known:
            raise refusal(f"patient {quoted(patient)}", "is already retracted.")
        own = known.get("", {})
        keys = [key for key in known if key]
        refuse_any(
            Problem(
                f"patient {quoted(patient)}", f"has no {what} {quoted(name)}. {suggestion(name, have) if have else ''}"
            )
            for what, names, have in (("value of", fields, own), ("adverse event", adverse_events, keys))
            for name in names
            if name not in have
        )
        taken = {"": fields, **{key: known[key] for key in adverse_events}} if fields or adverse_events else known
        records = [Record(patient, item, "", dict.fromkeys(names)) for item, names in taken.items() if names]
        log.add_records(Act.RETRACTION, records, {"values": sum(len(record.values) for record in records)}, reason)
        warnings = consequences(log)
    return finish_with_warnings(trial, warnings)
