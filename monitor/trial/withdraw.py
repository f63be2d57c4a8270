"""Recording that a patient has left the trial."""

from datetime import date

from monitor.access.handle import Trial, require, writing
from monitor.access.principal import Right
from monitor.access.refusals import refusals_recorded, required_reason
from monitor.common.errors import refusal
from monitor.common.labels import quoted
from monitor.common.phrasing import option
from monitor.protocol.vocabulary import Act
from monitor.records.facts import Record
from monitor.service.corrections import consequences, finish_with_warnings, standing_values
from monitor.service.runner import Work


def withdraw(trial: Trial, patient: str, *, reason: str, on: date | None = None) -> Work:
    """Record that a patient has left the trial, by default today. An outcome already on record is still analysed."""
    require(trial, Right.RECORD_DATA)
    with refusals_recorded(trial, "withdraw", reason), writing(trial) as log:
        reason = required_reason(reason)
        patient, known = standing_values(log, patient)
        values = known.get("", {})
        today = log.protocol().day_of(log.now)
        day = f"{on or today:%Y-%m-%d}"
        if not values:
            raise refusal(f"patient {quoted(patient)}", "is not enrolled, or has been retracted.")
        if not values.get("enrolled_on", "1900") <= day <= today.isoformat():
            raise refusal(option("on"), f"{day} is before the patient's enrolment or after today. Correct it.")
        if not on and values.get("withdrawn_on", day) != day:
            tense = "is down to withdraw" if values["withdrawn_on"] > day else "already withdrew"
            message = f"{tense} on {values['withdrawn_on']}. To correct that date, give {option('on')}."
            raise refusal(f"patient {quoted(patient)}", message)
        if values.get("withdrawn_on") != day:
            kind = Act.CORRECTION if "withdrawn_on" in values else Act.WITHDRAWAL
            log.add_records(kind, [Record(patient, "", "", {"withdrawn_on": day})], {"values": 1}, reason)
        warnings = consequences(log)
    return finish_with_warnings(trial, warnings)
