"""How the trial has been run, by arm."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from monitor.common.numbers import share
from monitor.common.tables import Table
from monitor.endpoints.course import Standing
from monitor.protocol.comparisons import comparison_name
from monitor.protocol.vocabulary import SITE, Arm
from monitor.records.patients import Patient
from monitor.reports import wording
from monitor.reports.baseline import baseline_rows, missing_baseline
from monitor.reports.blocks import Block, Flow, Paragraph, Section
from monitor.reports.closed.safety.by_arm import NOT_SUPPLIED, grouped, title_of
from monitor.reports.closed.unblinded import UnblindedLook
from monitor.result_types.trail import Decision

_MOST_CORRECTIONS = 100


def conduct(unblinded: UnblindedLook) -> Section:
    blocks = [
        _diagram(unblinded),
        _flow(unblinded),
        *_uncounted_events(unblinded),
        _sites(unblinded),
        _queries(unblinded),
        *_baseline(unblinded),
        _corrections(unblinded),
        _decisions(unblinded),
    ]
    return Section("Conduct by arm" if len(unblinded.arms) > 1 else "Conduct", blocks)


class _Fates(NamedTuple):
    """What has become of some patients. The last three are among those `measured`."""

    enrolled: int
    measured: int
    awaited: int
    lost: int
    withdrew_before: int
    withdrew_after: int
    withdrew_undated: int


def _fates(patients: Sequence[Patient]) -> _Fates:
    measured = [patient for patient in patients if patient.outcome is not None]
    lost = sum(patient.lost for patient in patients)
    withdrawn = [(one.withdrawn_on, one.outcome_on) for one in measured if one.withdrawn_on]
    before = sum(outcome_on is not None and withdrawn_on < outcome_on for withdrawn_on, outcome_on in withdrawn)
    undated = sum(outcome_on is None for _, outcome_on in withdrawn)
    awaited = len(patients) - len(measured) - lost
    return _Fates(len(patients), len(measured), awaited, lost, before, len(withdrawn) - before - undated, undated)


def _states(unblinded: UnblindedLook, patients: Sequence[Patient]) -> dict[str, int]:
    known = [one for one in patients if one.outcome is not None]
    standing = Standing(
        patients=len(known),
        events=sum(bool(one.outcome) for one in known),
        followed=sum(one.followed for one in known),
        withdrew=None if unblinded.harms.withdrawn is None else sum(one.left_early for one in known),
    )
    return unblinded.endpoint.states(standing)


def _diagram(unblinded: UnblindedLook) -> Flow:
    harms = unblinded.harms
    terms = unblinded.endpoint.terms
    top = [f"On record: {len(unblinded.cut.patients):,}"]
    if unplaced := len(unblinded.cut.patients) - len(harms.in_an_arm):
        top.append(f"Arm not yet known: {unplaced:,}")
    columns = []
    for arm in harms.arms:
        patients = [unblinded.by_id[patient] for patient in arm.patients]
        fates = _fates(patients)
        states = _states(unblinded, patients) or {terms.measured: fates.measured}
        followed = [f"{state}: {count:,}" for state, count in (states | {terms.awaited: fates.awaited}).items()]
        if harms.withdrawn is not None:
            followed.append(f"{terms.lost}: {fates.lost:,}")
        analysed = [f"Analysed: {sum(patient.analysed for patient in patients):,}"]
        if arm.arm is Arm.OTHER:
            analysed = ["Not analysed", "Shown for safety alone"]
        elif unassigned := sum(patient.outcome is not None and not patient.analysed for patient in patients):
            analysed.append(f"Subtrial not yet known: {unassigned:,}")
        columns.append([[f"{title_of(arm)}: {fates.enrolled:,}"], followed, analysed])
    return Flow("Participant flow", top, columns)


def _flow(unblinded: UnblindedLook) -> Table:
    terms = unblinded.endpoint.terms
    states = list(_states(unblinded, []))
    groups = [(name, list(map(_fates, arms)), arms) for name, arms in unblinded.groupings()]
    columns = {
        "enrolled": "Enrolled",
        "measured": "Analysed",
        "awaited": terms.awaited,
        "lost": terms.lost_briefly,
    }
    if unblinded.harms.withdrawn is None:
        del columns["lost"]
    seldom = {
        "withdrew_before": "Withdrew, measured later",
        "withdrew_after": "Withdrew after outcome",
        "withdrew_undated": "Withdrew, outcome undated",
    }
    if not states:
        columns |= {key: title for key, title in seldom.items() if any(getattr(fates, key) for fates in groups[-1][1])}
    adjusted = bool(unblinded.protocol.endpoint.adjusted_for)
    rows = []
    for name, by_arm, arms in groups:
        counts = [[getattr(fates, key) for fates in by_arm] for key in columns]
        states_by_arm = [_states(unblinded, arm) for arm in arms]
        counts += [[arm[state] for arm in states_by_arm] for state in states]
        if adjusted:
            counts.append([missing_baseline([patient.baseline for patient in arm]) for arm in arms])
        rows.append([name, *map(wording.slashed, counts)])
    notes = [_order_of_arms(unblinded)] if len(unblinded.arms) > 1 else []
    if unblinded.harms.withdrawn is None:
        notes.append(terms.no_withdrawal_data)
    if columns.keys() & seldom.keys():
        notes.append("Those who withdrew yet have an outcome are among the analysed.")
    if states:
        notes.append(wording.divided_among(states))
    head = ["Subtrial", *columns.values(), *states, *(["Baseline missing"] if adjusted else [])]
    return Table("Patient flow by subtrial", head, rows, " ".join(notes))


def _uncounted_events(unblinded: UnblindedLook) -> Iterator[Table]:
    """For each endpoint that has any."""
    views = {"": unblinded} | {f" ({one.id})": unblinded.of_endpoint(one) for one in unblinded.analysis.secondary}
    for label, view in views.items():
        if not any(one.uncounted_event and one.enrolled and one.arm for one in view.cut.patients):
            continue
        rows = []
        for name, arms in view.groupings():
            in_analysis = [sum(bool(one.outcome) for one in arm) for arm in arms]
            left_out = [sum(one.uncounted_event for one in arm) for arm in arms]
            known = [one + other for one, other in zip(in_analysis, left_out, strict=True)]
            rows.append([name, *map(wording.slashed, (in_analysis, left_out, known))])
        head = ["Subtrial", "Counted", "After withdrawal, not counted", "All known events"]
        note = (
            f"{_order_of_arms(view)} A withdrawal censors the patient, so a later event is in no estimate or curve. "
            "If patients left because the event was near, their arm's hazard is understated."
        )
        yield Table(f"Known events that are not counted{label}", head, rows, note)


def _order_of_arms(unblinded: UnblindedLook) -> str:
    return f"Each cell is {' / '.join(unblinded.protocol.arms.doses) or 'treatment'} / control."


def _sites(unblinded: UnblindedLook) -> Block:
    if SITE not in unblinded.cut.supplied:
        return Paragraph("Sites were not supplied.")
    sites = grouped(
        (unblinded.cut.conduct_of(one.id).site or "Site not given", one.id) for one in unblinded.cut.patients
    )
    rows = []
    for site, members in sites:
        patients = [unblinded.by_id[patient] for patient in members]
        fates = _fates(patients)
        left_early = sum(patient.left_early for patient in patients)
        rows.append(
            [
                site,
                f"{fates.enrolled:,}",
                f"{fates.measured:,}",
                f"{fates.awaited:,}",
                NOT_SUPPLIED if unblinded.harms.withdrawn is None else share(left_early, fates.enrolled),
            ]
        )
    terms = unblinded.endpoint.terms
    head = ["Site", "Enrolled", terms.measured, terms.awaited, f"{terms.missing} through withdrawal"]
    return Table(terms.by_site, head, rows, "All patients together, the largest site first.")


def _queries(unblinded: UnblindedLook) -> Block:
    if not unblinded.queries:
        return Paragraph("No data query is open.")
    rows = [[str(number), query] for number, query in enumerate(unblinded.queries, 1)]
    note = "Unless a query says otherwise, the values in question are used as they stand."
    return Table("Open data queries", ["No.", "Query"], rows, note, "text")


def _baseline(unblinded: UnblindedLook) -> Iterator[Block]:
    rows = [
        [f"{name}, {label}", *cells]
        for name, arms in unblinded.groupings()
        for label, *cells in baseline_rows(unblinded.protocol, [[patient.baseline for patient in arm] for arm in arms])
    ]
    if rows:
        yield Table(
            "Baseline balance", ["Subtrial and measure", *map(title_of, unblinded.harms.treated), "Control"], rows
        )
    elif unblinded.protocol.randomised:
        yield Paragraph("There are no baseline measures to compare.")


def _corrections(unblinded: UnblindedLook) -> Block:
    period = "since the last look" if unblinded.earlier else "so far"
    if not unblinded.corrections:
        return Paragraph(f"No value has been corrected or retracted {period}.")
    arms = [arm.patients for arm in unblinded.harms.arms if arm.arm is not Arm.OTHER]
    acts = defaultdict(list)
    for event, record in unblinded.corrections:
        acts[event].append(record)
    rows = []
    for event, records in acts.items():
        fields = sorted({"adverse event" if record.item else name for record in records for name in record.values})
        corrected = {record.patient for record in records}
        by_arm = [len(corrected & arm) for arm in arms]
        patients = " / ".join(map(str, (*by_arm, len(corrected) - sum(by_arm))))
        if len(unblinded.arms) == 1:
            patients = str(len(corrected))
        when = wording.moment(event.time, unblinded.protocol)
        rows.append([when, f"{event.kind} of {', '.join(fields)}", patients, f"{event.reason} ({event.actor})"])
    note = f"The latest {_MOST_CORRECTIONS} of {len(rows):,}." if len(rows) > _MOST_CORRECTIONS else ""
    treated = " / ".join(unblinded.protocol.arms.doses) or "Treated"
    head = ["When", "What", f"{treated} / control / other" if len(unblinded.arms) > 1 else "Patients", "Why (who)"]
    return Table(f"Corrections {period}", head, rows[-_MOST_CORRECTIONS:], note, "text")


def _decided(decision: Decision) -> str:
    if decision.only_withdraws:
        return "Earlier advice to modify withdrawn"
    withdrawn = "; earlier advice to modify withdrawn" if decision.withdraws_modify else ""
    return wording.advice(decision.decision) + withdrawn


def _decisions(unblinded: UnblindedLook) -> Block:
    rows = [
        [
            comparison_name(one.subtrial, one.dose),
            _decided(one),
            f"Look {one.look}",
            wording.moment(one.at, unblinded.protocol)
            + (f" (met {wording.short_day(one.met_on)})" if one.met_on else ""),
            one.reason + (f" (Advice to the sponsor: {one.advice})" if one.advice else ""),
        ]
        for one in unblinded.decisions
    ]
    if not rows:
        return Paragraph("The committee has recorded no earlier decision.")
    return Table(
        "Earlier committee decisions", ["Subtrial", "Decision", "Answering", "Recorded", "Reason"], rows, style="text"
    )
