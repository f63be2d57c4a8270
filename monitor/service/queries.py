"""Doubts about the data on record. None depends on a patient's arm, and none quotes a value."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

from monitor.common.labels import counted, some_of
from monitor.endpoints.kinds import kind_of
from monitor.protocol.accrual import Accrual
from monitor.protocol.plan import Protocol
from monitor.protocol.views import of_endpoint
from monitor.protocol.vocabulary import FOLLOW_UP
from monitor.records.facts import Facts, has_value
from monitor.records.follow_up import STALE_DAYS, disagrees_with_dates
from monitor.records.patients import Patient, absent_fields, patients_of, stored_date
from monitor.records.views import facts_for, unmet_needs
from monitor.result_types.trail import Decision, in_force_for_all
from monitor.service.enrolment import accrual_at, enrolled_between
from monitor.store.reader import Reader

NO_ARM = "with no arm"
_GROSS = 8  # robust SDs from the median
_FEWEST_VALUES = 5  # to judge an outlier by
_MAD_TO_SD = 1.4826


@dataclass(frozen=True)
class Query:
    kind: str
    message: str
    patients: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.message} {some_of(self.patients)}".strip()


def query_about(kind: str, what: str, patients: Iterable[str]) -> Iterator[Query]:
    if ids := tuple(sorted(patients)):
        yield Query(kind, f"{counted(len(ids), 'patient')} {what}.", ids)


def held_looks(protocol: Protocol, patients: Sequence[Patient]) -> Iterator[Query]:
    for name in absent_fields(protocol, patients):
        advice = "Load it." if name == "arm" else "Load it, or amend the protocol to do without it."
        yield Query("looks held", f"Looks are held: the model needs {name}, and no outcome comes with it. {advice}")


def held_verdicts(protocol: Protocol, facts: Facts) -> Iterator[Query]:
    for name in unmet_needs(protocol, facts):
        found = f"No look can give a Go, and the final one is held: a required endpoint needs {name}"
        yield Query("looks held", f"{found}, and no patient has it. Load it, or amend the protocol to do without it.")


def _with_outcome_but_no(facts: Facts, name: str) -> list[str]:
    return [
        one for one, values in facts.patients.items() if has_value(values, "outcome") and not has_value(values, name)
    ]


def required_outcomes_lacking(protocol: Protocol, facts: Facts) -> Iterator[Query]:
    for secondary in protocol.required:
        lacking = _with_outcome_but_no(facts, secondary.stored_name("outcome"))
        lacking = [patient for patient in lacking if not facts.patients[patient].get("withdrawn_on")]
        yield from query_about(
            "incomplete", f"with an outcome but none for {secondary.id}, which a Go needs too", lacking
        )


def future_dates(facts: Facts, patients: Sequence[Patient], today: date) -> Iterator[Query]:
    future = (p.id for p in patients if max(p.enrolled_on or today, p.outcome_on or today) > today)
    what = "with a date in the future"
    if any(patient.follow_up for patient in patients):
        what += ", or with follow-up that runs past today; check endpoint.time_unit too"
    yield from query_about("dates", what, future)
    # These are in the facts alone: as patients, they have not withdrawn yet.
    day = today.isoformat()
    leaving = (patient for patient, values in facts.patients.items() if (values.get("withdrawn_on") or day) > day)
    yield from query_about("dates", "with a date in the future for withdrawal, which will count from that day", leaving)


def changes_not_computed(protocol: Protocol, facts: Facts) -> Iterator[Query]:
    if name := protocol.endpoint.change_from:
        lacking = _with_outcome_but_no(facts, name)
        yield from query_about("incomplete", f"with no {name} to measure the change from, and so not analysed", lacking)


def follow_up_queries(protocol: Protocol, facts: Facts) -> Iterator[Query]:
    endpoint = protocol.endpoint
    if not endpoint.follows_up:
        return
    doubts = defaultdict(list)
    dated_looks = any(look.on for look in protocol.looks)
    for patient, values in facts.patients.items():
        time = values.get(FOLLOW_UP)
        start, end = (stored_date(values.get(name)) for name in ("enrolled_on", "outcome_on"))
        if values.get("outcome") is None:
            continue
        if time is None and not (start and end):
            doubts["with a status but neither follow_up nor both dates, and so not analysed"].append(patient)
        elif time is not None and start and end and disagrees_with_dates(endpoint, time, start, end):
            found = f"whose follow_up, read as {endpoint.time_unit}, disagrees with enrolled_on and outcome_on"
            doubts[f"{found}. It is used as it stands: check it, and endpoint.time_unit"].append(patient)
        elif not (start or end) and (dated_looks or values.get("withdrawn_on")):
            doubts["with undated follow-up, which no dated look or withdrawal can cut short"].append(patient)
    for what, patients in doubts.items():
        yield from query_about("follow-up", what, patients)


def event_outlook(accrual: Sequence[Accrual], patients: Sequence[Patient], today: date) -> Iterator[Query]:
    """Why the events that a look waits for may be late, or never come."""
    awaited = [one for one in accrual if one.events is not None and not one.finished]
    for one in awaited:
        if one.planned_events and one.information + one.possible_events < one.planned_events:
            found = f"{one.id} cannot reach its {one.planned_events:,} planned events"
            most = f"at most {one.information + one.possible_events:,} are possible"
            yield Query("follow-up", f"{found}: {most}. It will end when follow-up does, unless its size is raised.")
    names = {one.id for one in awaited}
    followed = (p for p in patients if p.enrolled and p.followed and p.subtrial in names)
    unseen = (p.id for p in followed if p.outcome_on and (today - p.outcome_on).days > STALE_DAYS)
    what = f"still followed but not seen for over {STALE_DAYS} days; the forecast counts on their unreported events"
    yield from query_about("follow-up", what, unseen)


def enrolment_queries(
    log: Reader, protocol: Protocol, patients: Sequence[Patient], position: int | None = None
) -> Iterator[Query]:
    yield from _over_enrolled(log, protocol, patients, position)
    for name, decision in log.stopped(position).items():
        recorded_later = log.first_events(position, after=decision.event)
        day = decision.at.astimezone(protocol.zone).date()
        late = (p.id for p in patients if p.subtrial == name and p.id in recorded_later)
        yield from query_about("after stop", f"first recorded in {name} after it was stopped on {day}", late)
    for pause, end in _pauses(log.decisions(position), protocol.doses):
        during = enrolled_between(log, protocol, pause, end, patients)
        what = (
            f"enrolled in {pause.subtrial} during the pause that began on {pause.met_on or protocol.day_of(pause.at)}"
        )
        yield from query_about("during pause", what, during)


def _over_enrolled(
    log: Reader, protocol: Protocol, patients: Sequence[Patient], position: int | None
) -> Iterator[Query]:
    enrolled = Counter(patient.subtrial for patient in patients if patient.enrolled)
    sizes = (
        [one.size for one in accrual_at(log, protocol, patients, position)] if protocol.arms.doses else protocol.sizes
    )
    for subtrial, size in zip(protocol.subtrials, sizes, strict=True):
        if enrolled[subtrial.id] > size:
            limit = f"its planned size of {size:,}" if size == subtrial.size else f"the {size:,} left by a dropped dose"
            yield Query("over-enrolled", f"{subtrial.id} has {enrolled[subtrial.id]:,} patients, over {limit}.")


def _pauses(decisions: Sequence[Decision], doses: Sequence[str | None]) -> Iterator[tuple[Decision, Decision | None]]:
    """The decision that began each pause of a whole subtrial, and the one that ended it, if any has."""
    begun: dict[str, Decision] = {}
    for count, decision in enumerate(decisions, 1):
        standing = in_force_for_all(decisions[:count], doses).get(decision.subtrial)
        if standing and standing.pauses:
            begun.setdefault(decision.subtrial, decision)
        elif decision.subtrial in begun:
            yield begun.pop(decision.subtrial), decision
    for pause in begun.values():
        yield pause, None


def patient_queries(protocol: Protocol, facts: Facts, patients: Sequence[Patient], today: date) -> Iterator[Query]:
    yield from query_about("incomplete", "with no subtrial", (p.id for p in patients if p.subtrial is None))
    yield from query_about("incomplete", NO_ARM, (p.id for p in patients if p.arm is None))
    yield from required_outcomes_lacking(protocol, facts)
    asked = list(_endpoint_queries(protocol, facts, patients, today))
    yield from asked
    for secondary in protocol.secondary:
        view = of_endpoint(protocol, secondary)
        own_facts = facts_for(facts, secondary)
        present = {patient.id for patient in patients}
        own = [patient for patient in patients_of(view, own_facts, today=today) if patient.id in present]
        for query in _endpoint_queries(view, own_facts, own, today):
            if query not in asked:
                yield replace(query, message=f"{secondary.id}: {query.message}")
        if any(look.on for look in protocol.looks) and not (secondary.outcome_on or secondary.follows_up):
            found = f"{secondary.id} has no outcome_on, so a dated look takes in its outcomes from after the cut-off."
            yield Query("incomplete", f"{found} Map it under [[secondary]].")


def _endpoint_queries(protocol: Protocol, facts: Facts, patients: Sequence[Patient], today: date) -> Iterator[Query]:
    yield from changes_not_computed(protocol, facts)
    yield from follow_up_queries(protocol, facts)
    for name in protocol.endpoint.adjusted_for:
        lacking = (p.id for p in patients if p.outcome is not None and p.baseline[name] is None)
        yield from query_about("incomplete", f"with an outcome but no {name}", lacking)
    if any(patient.outcome_on for patient in patients):
        undated = (p.id for p in patients if p.outcome is not None and p.outcome_on is None)
        yield from query_about("incomplete", "with an undated outcome, which every dated look will include", undated)
    after = (p.id for p in patients if p.outcome_on and p.withdrawn_on and p.outcome_on > p.withdrawn_on)
    yield from query_about("dates", "with an outcome dated after withdrawal", after)
    if protocol.endpoint.follows_up:
        meanings = protocol.endpoint.outcome_by_code
        left = (p for p in patients if p.withdrawn_on and p.outcome_on == p.withdrawn_on and not p.outcome)
        cut = (p.id for p in left if meanings.get(facts.patients[p.id]["outcome"]))
        yield from query_about("dates", "with an event after withdrawal, which is censored and so not counted", cut)
    yield from future_dates(facts, patients, today)
    with_events = {patient for (patient, _), values in facts.adverse_events.items() if values.get("term")}
    # By the facts, since a dated cut leaves out the patients who enrolled after it.
    strangers = (one for one in with_events if all(value is None for value in facts.patients.get(one, {}).values()))
    yield from query_about("incomplete", "with adverse events but no other record", strangers)
    if least_sd := kind_of(protocol).outlier_sd():
        outcomes = {p.id: p.outcome for p in patients if p.outcome is not None}
        yield from _outliers("outcome", outcomes, least_sd)
    for name in protocol.endpoint.covariates:
        yield from _outliers(name, {p.id: p.baseline[name] for p in patients if p.baseline[name] is not None}, 0)


def _outliers(name: str, values: dict[str, float], least_sd: float) -> Iterator[Query]:
    """Values far from the median, in robust SDs: 1.4826 times the median absolute deviation, as for a normal."""
    if len(values) < _FEWEST_VALUES:
        return
    middle = sorted(values.values())[len(values) // 2]
    gaps = sorted(abs(value - middle) for value in values.values())
    # Where most values are the same, as in a 0/1 covariate, the rest are not outliers for that alone.
    sd = max(least_sd, _MAD_TO_SD * gaps[len(gaps) // 2]) or max(1.0, gaps[len(gaps) * 9 // 10])
    far = (patient for patient, value in values.items() if abs(value - middle) > _GROSS * sd)
    yield from query_about("outlier", f"whose {name} is a gross outlier; check it against the source", far)
