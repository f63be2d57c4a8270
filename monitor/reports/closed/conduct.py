"""How the trial has been run, by arm."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from monitor.common.labels import counted
from monitor.common.tables import Table
from monitor.protocol.vocabulary import Arm
from monitor.records.patients import Patient
from monitor.reports import wording
from monitor.reports.baseline import baseline_rows, missing_baseline
from monitor.reports.blocks import Block, Paragraph, Section
from monitor.reports.closed.unblinded import UnblindedLook

_MOST_CORRECTIONS = 100


def conduct(unblinded: UnblindedLook) -> Section:
    return Section(
        "Conduct by arm" if len(unblinded.arms) > 1 else "Conduct",
        [_flow(unblinded), *_baseline(unblinded), _corrections(unblinded), _decisions(unblinded)],
    )


def _flow_counts(patients: list[Patient]) -> list[int]:
    analysed, lost = sum(patient.analysed for patient in patients), sum(patient.lost for patient in patients)
    withdrawn = sum(patient.withdrawn_on is not None for patient in patients)
    incomplete = missing_baseline([patient.baseline for patient in patients])
    return [len(patients), analysed, len(patients) - analysed - lost, lost, withdrawn - lost, incomplete]


def _flow(unblinded: UnblindedLook) -> Table:
    rows = [
        [name, *(" / ".join(f"{count:,}" for count in counts) for counts in zip(*map(_flow_counts, arms), strict=True))]
        for name, arms in unblinded.groupings()
    ]
    head = [
        "Subtrial",
        "Enrolled",
        "Analysed",
        "Outcome awaited",
        "Withdrew, no outcome",
        "Withdrew after it",
        "Baseline missing",
    ]
    aside = Counter(
        "in another arm, not analysed" if patient.arm is Arm.OTHER else "whose subtrial or arm is not yet known"
        for patient in unblinded.cut.patients
        if not (patient.enrolled and patient.arm)
    )
    note = "Each cell is treatment / control." if len(unblinded.arms) > 1 else ""
    note += "".join(f" Not shown: {counted(count, 'patient')} {why}." for why, count in sorted(aside.items()))
    return Table("Patient flow, withdrawals and missing data", head, rows, note)


def _baseline(unblinded: UnblindedLook) -> Iterator[Block]:
    rows = [
        [f"{name}, {label}", *cells]
        for name, arms in unblinded.groupings()
        for label, *cells in baseline_rows(unblinded.protocol, [[patient.baseline for patient in arm] for arm in arms])
    ]
    if rows:
        yield Table("Baseline balance", ["Subtrial and measure", "Treatment", "Control"], rows)
    else:
        yield Paragraph("There are no baseline measures to compare.")


def _corrections(unblinded: UnblindedLook) -> Block:
    period = "since the last look" if unblinded.earlier else "so far"
    if not unblinded.corrections:
        return Paragraph(f"No value has been corrected or retracted {period}.")
    arms = {patient.id: patient.arm for patient in unblinded.cut.patients}
    acts = defaultdict(list)
    for event, record in unblinded.corrections:
        acts[event].append(record)
    rows = []
    for event, records in acts.items():
        fields = sorted({"adverse event" if record.item else name for record in records for name in record.values})
        by_arm = Counter(arms.get(patient) for patient in {record.patient for record in records})
        patients = f"{by_arm.pop(Arm.TREATMENT, 0)} / {by_arm.pop(Arm.CONTROL, 0)} / {by_arm.total()}"
        if len(unblinded.arms) == 1:
            patients = str(len({record.patient for record in records}))
        when = wording.moment(event.time, unblinded.protocol)
        rows.append([when, f"{event.kind} of {', '.join(fields)}", patients, f"{event.reason} ({event.actor})"])
    note = f"The latest {_MOST_CORRECTIONS} of {len(rows):,}." if len(rows) > _MOST_CORRECTIONS else ""
    head = ["When", "What", "Treated / control / other" if len(unblinded.arms) > 1 else "Patients", "Why (who)"]
    return Table(f"Corrections {period}", head, rows[-_MOST_CORRECTIONS:], note, "text")


def _decisions(unblinded: UnblindedLook) -> Block:
    rows = [
        [
            one.subtrial,
            wording.advice(one.decision),
            f"Look {one.look}",
            wording.moment(one.at, unblinded.protocol),
            one.reason,
        ]
        for one in unblinded.decisions
    ]
    if not rows:
        return Paragraph("The committee has recorded no earlier decision.")
    return Table(
        "Earlier committee decisions", ["Subtrial", "Decision", "Answering", "Recorded", "Reason"], rows, style="text"
    )
