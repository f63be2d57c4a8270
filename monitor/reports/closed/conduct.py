"""How the trial has been run, by arm."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from monitor.protocol.labels import counted
from monitor.protocol.patients import Patient
from monitor.protocol.vocabulary import Arm
from monitor.reports import wording
from monitor.reports.baseline import baseline_rows, missing_baseline
from monitor.reports.blocks import Block, Paragraph, Section, Table
from monitor.reports.closed.dossier import Dossier

_MOST_CORRECTIONS = 100


def conduct(dossier: Dossier) -> Section:
    return Section("Conduct by arm", [_flow(dossier), *_baseline(dossier), _corrections(dossier), _decisions(dossier)])


def _flow_counts(patients: list[Patient]) -> list[int]:
    analysed, lost = sum(patient.analysed for patient in patients), sum(patient.lost for patient in patients)
    withdrawn = sum(patient.withdrawn_on is not None for patient in patients)
    incomplete = missing_baseline([patient.baseline for patient in patients])
    return [len(patients), analysed, len(patients) - analysed - lost, lost, withdrawn - lost, incomplete]


def _flow(dossier: Dossier) -> Table:
    rows = [
        [name, *(f"{one:,} / {other:,}" for one, other in zip(*map(_flow_counts, arms), strict=True))]
        for name, *arms in dossier.groupings()
    ]
    head = [
        "Subtrial",
        "Randomised",
        "Analysed",
        "Outcome awaited",
        "Withdrew, no outcome",
        "Withdrew after it",
        "Baseline missing",
    ]
    aside = Counter(
        "in another arm, not analysed" if patient.arm is Arm.OTHER else "whose subtrial or arm is not yet known"
        for patient in dossier.cut.patients
        if not (patient.enrolled and patient.arm)
    )
    note = "Each cell is treatment / control."
    note += "".join(f" Not shown: {counted(count, 'patient')} {why}." for why, count in sorted(aside.items()))
    return Table("Patient flow, withdrawals and missing data", head, rows, note)


def _baseline(dossier: Dossier) -> Iterator[Block]:
    rows = [
        [f"{name}, {label}", *cells]
        for name, *arms in dossier.groupings()
        for label, *cells in baseline_rows(dossier.protocol, [[patient.baseline for patient in arm] for arm in arms])
    ]
    if rows:
        yield Table("Baseline balance", ["Subtrial and measure", "Treatment", "Control"], rows)
    else:
        yield Paragraph("There are no baseline measures to compare.")


def _corrections(dossier: Dossier) -> Block:
    period = "since the last look" if dossier.earlier else "so far"
    if not dossier.corrections:
        return Paragraph(f"No value has been corrected or retracted {period}.")
    arms = {patient.id: patient.arm for patient in dossier.cut.patients}
    acts = defaultdict(list)
    for event, record in dossier.corrections:
        acts[event].append(record)
    rows = []
    for event, records in acts.items():
        fields = sorted({"adverse event" if record.item else name for record in records for name in record.values})
        by_arm = Counter(arms.get(patient) for patient in {record.patient for record in records})
        patients = f"{by_arm.pop(Arm.TREATMENT, 0)} / {by_arm.pop(Arm.CONTROL, 0)} / {by_arm.total()}"
        when = wording.moment(event.time, dossier.protocol)
        rows.append([when, f"{event.kind} of {', '.join(fields)}", patients, f"{event.reason} ({event.actor})"])
    note = f"The latest {_MOST_CORRECTIONS} of {len(rows):,}." if len(rows) > _MOST_CORRECTIONS else ""
    head = ["When", "What", "Treated / control / other", "Why (who)"]
    return Table(f"Corrections {period}", head, rows[-_MOST_CORRECTIONS:], note, "text")


def _decisions(dossier: Dossier) -> Block:
    rows = [
        [
            one.subtrial,
            wording.advice(one.decision),
            f"Look {one.look}",
            wording.moment(one.at, dossier.protocol),
            one.reason,
        ]
        for one in dossier.decisions
    ]
    if not rows:
        return Paragraph("The committee has recorded no earlier decision.")
    return Table(
        "Earlier committee decisions", ["Subtrial", "Decision", "Answering", "Recorded", "Reason"], rows, style="text"
    )
