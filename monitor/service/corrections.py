"""What changing one patient's record by hand needs, and what follows from it."""

from typing import Any

from monitor.access.handle import Trial
from monitor.common.errors import refusal
from monitor.common.labels import quoted, tidy
from monitor.records.facts import Facts, Record
from monitor.service.final_look import after_final_look
from monitor.service.runner import Work, finish_work
from monitor.service.triggers import present_patients, record_due_look
from monitor.store.reader import Reader
from monitor.store.writer import Writer


def consequences(log: Writer) -> list[str]:
    """Record the look that a change has made due. Returns warnings, if it came after the final look."""
    patients = present_patients(log, log.now)
    record_due_look(log, patients)
    return [query.message for query in after_final_look(log, patients)]


def finish_with_warnings(trial: Trial, warnings: list[str]) -> Work:
    work = finish_work(trial)
    work.warnings += warnings
    return work


def records_of(log: Reader, patient: str) -> list[tuple[int, Record]]:
    records = list(log.records_of(tidy(patient))) if tidy(patient).isprintable() else []
    if not records:
        raise refusal(
            f"patient {quoted(patient)}", "is not on record. Give the id as loaded; join a composite one with /."
        )
    return records


def standing_values(log: Reader, patient: str) -> tuple[str, dict[str, dict[str, Any]]]:
    """The stored id, and the values that stand: the patient's own under "", and each adverse event's under its key."""
    records = [record for _, record in records_of(log, patient)]
    facts = Facts()
    facts.apply(records)
    stored = records[0].patient
    items = {"": facts.patients.get(stored, {})} | {key: values for (_, key), values in facts.adverse_events.items()}
    standing = {item: {k: v for k, v in values.items() if v is not None} for item, values in items.items()}
    return stored, {item: values for item, values in standing.items() if values}
