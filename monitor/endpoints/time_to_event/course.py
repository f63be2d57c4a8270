"""The closed report's curves and tables of times to the event, by arm."""

import math
import statistics
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from datetime import date

from monitor.common.numbers import NOTHING, number, share, significant
from monitor.common.tables import Table
from monitor.endpoints.course import Course, Curve, Curves, PatientsByArm
from monitor.endpoints.time_to_event.kaplan_meier import Observation, kaplan_meier, median, median_follow_up
from monitor.endpoints.time_to_event.proportional_hazards import LEAST_EVENTS, LEAST_FACTOR, LEVEL, Drift, drift
from monitor.protocol.plan import Protocol, Subtrial
from monitor.records.follow_up import STALE_DAYS
from monitor.records.patients import Patient

_ARMS = ("Treatment", "Control")
_NOT_REACHED = "not reached"
FEW_EVENTS = 5  # in an arm
_CONTACTS_APART_DAYS = 60
_WIDEST_RATIO = 10


def course_of(protocol: Protocol, outcome: str, groups: PatientsByArm, cut_off: date) -> Course:
    # Curves of all subtrials together are left out: unequal arms in unlike diseases could show a gap that none has.
    observed = {name: [_observations(arm) for arm in groups[name]] for name in protocol.ids}
    unit = protocol.endpoint.time_unit
    drifts = {name: drift(*arms) for name, arms in observed.items()}
    return Course(
        figures=[_curves(protocol, outcome, name, arms) for name, arms in observed.items() if any(arms)],
        tables=[_medians(observed, unit, _left_out(groups)), _drifts(drifts, unit), _last_contacts(groups, cut_off)],
        cautions={
            one.id: " ".join(found)
            for one in protocol.subtrials
            if (found := list(_cautions(one, groups[one.id], drifts[one.id], unit, cut_off)))
        },
    )


def _cautions(
    subtrial: Subtrial, arms: Sequence[Sequence[Patient]], found: Drift | None, unit: str, cut_off: date
) -> Iterator[str]:
    if found and found.matters:
        yield _caution(found, unit)
    events = [sum(event for _, event in _observations(arm)) for arm in arms]
    if min(events) == 0 and max(events) >= FEW_EVENTS:
        yield "One arm has no event, so the size of the ratio comes from the prior: read only its direction."
    if subtrial.events and sum(events) > subtrial.events:
        yield f"It has passed its planned events, with {sum(events):,} of {subtrial.events:,}."
    treated, controls = (_days_unseen([one for one in arm if one.analysed and one.followed], cut_off) for arm in arms)
    if min(len(treated), len(controls)) >= 3:
        medians = [statistics.median(treated), statistics.median(controls)]
        if max(medians) - min(medians) > _CONTACTS_APART_DAYS:
            yield (
                f"Last contacts are older in one arm (median {medians[0]:,.0f} days treated, {medians[1]:,.0f} "
                "control), which can bias the ratio."
            )


def _observations(patients: Sequence[Patient]) -> list[Observation]:
    return [(one.follow_up, bool(one.outcome)) for one in patients if one.analysed and one.follow_up is not None]


def _time(value: float) -> str:
    text = number(value, 1) if value >= 10 or not value else significant(value)
    return text.rstrip("0").removesuffix(".") if "." in text else text


def _rough_ratio(effect: float) -> str:
    """A more extreme one rests on a period with hardly an event in one arm, so its digits would mean nothing."""
    if effect > math.log(_WIDEST_RATIO):
        return f"above {_WIDEST_RATIO}"
    if effect < -math.log(_WIDEST_RATIO):
        return f"below {1 / _WIDEST_RATIO:g}"
    return f"about {math.exp(effect):.1f}"


def _curves(protocol: Protocol, outcome: str, subtrial: str, arms: Sequence[Sequence[Observation]]) -> Curves:
    side = "higher" if protocol.endpoint.better == "lower" else "lower"
    return Curves(
        caption=f"Kaplan-Meier curves for {outcome}: {subtrial}",
        by_arm={name: _curve(arm) for name, arm in zip(_ARMS, arms, strict=True)},
        time_axis=f"{protocol.endpoint.time_unit.capitalize()} of follow-up",
        share_axis="Without the event (%)",
        description=f"Kaplan-Meier curves by arm in {subtrial}. The table after the curves has events and medians.",
        note=f"The {side} curve is the better. Ticks mark censored patients. Where few are at risk, a curve is unsure.",
    )


def _curve(observations: Sequence[Observation]) -> Curve:
    if not observations:
        return Curve((), (), ())
    times = sorted(time for time, _ in observations)
    steps = [(0.0, 1.0), *((step.time, step.survival) for step in kaplan_meier(observations))]
    starts = [time for time, _ in steps]
    censored = sorted({time for time, event in observations if not event})
    marks = [(time, steps[bisect_right(starts, time) - 1][1]) for time in censored]
    return Curve([*steps, (times[-1], steps[-1][1])], marks, times)


def _left_out(groups: PatientsByArm) -> str:
    if any(one.uncounted_event for arms in groups.values() for arm in arms for one in arm):
        return " Known events after withdrawal are left out, here and in the curves: Conduct by arm counts them."
    return ""


def _medians(observed: Mapping[str, Sequence[Sequence[Observation]]], unit: str, left_out: str) -> Table:
    rows = [
        [f"{subtrial}, {name.lower()}", *_summary(arm)]
        for subtrial, arms in observed.items()
        for name, arm in zip(_ARMS, arms, strict=True)
    ]
    head = ["Subtrial and arm", "Had the event", "Median time to it (95%)", "Median follow-up", "Longest"]
    note = (
        "Each arm's own data, with no borrowing and no adjustment. A median or a limit is not reached until its curve "
        "falls below 50%. Follow-up is by reverse Kaplan-Meier, and cannot be estimated where nearly all had the event."
    )
    return Table(f"Events, medians and follow-up by arm, in {unit}", head, rows, note + left_out)


def _summary(arm: Sequence[Observation]) -> Iterator[str]:
    if not arm:
        yield from [NOTHING] * 4
        return
    yield share(sum(event for _, event in arm), len(arm))
    found = median(arm)
    middle, lower, upper = (_NOT_REACHED if time is None else _time(time) for time in found)
    if found.lower is not None:
        yield f"{middle} ({lower} to {upper})"
    else:
        yield middle if found.time is None else f"{middle} (no interval)"
    follow_up = median_follow_up(arm)
    yield "not estimable" if follow_up is None else _time(follow_up)
    yield _time(max(time for time, _ in arm))


def _drifts(drifts: Mapping[str, Drift | None], unit: str) -> Table:
    rows = []
    for name, one in drifts.items():
        if one is None:
            rows.append([name, *[NOTHING] * 4, "too few events to tell, or none in one arm"])
            continue
        p_value = "<0.001" if one.p_value < 0.001 else f"{one.p_value:.3f}"
        finding = "far from proportional" if one.matters else "no clear departure"
        rows.append([name, _time(one.split), _rough_ratio(one.early), _rough_ratio(one.late), p_value, finding])
    head = ["Subtrial", f"Split at ({unit})", "Ratio before", "Ratio after", "p", "Finding"]
    note = (
        "The model takes the hazard ratio to be the same throughout. The ratios here are rough and unadjusted, each "
        "from about half of the events. The p-value is from Grambsch and Therneau's test of a trend with time. "
        f"Far from proportional means p below {LEVEL:g}, and ratios {LEAST_FACTOR:g} times apart or more. The test "
        f"needs {LEAST_EVENTS} events while both arms are at risk, some in each, and can miss much in a small subtrial."
    )
    return Table("Does the hazard ratio hold over time?", head, rows, note)


def _caution(found: Drift, unit: str) -> str:
    return (
        f"Hazards look far from proportional: the ratio is {_rough_ratio(found.early)} up to "
        f"{_time(found.split)} {unit}, and {_rough_ratio(found.late)} after. One ratio may mislead, so see the curves."
    )


def _last_contacts(groups: PatientsByArm, cut_off: date) -> Table:
    rows = [
        [f"{group}, {name.lower()}", *_staleness([one for one in arm if one.analysed and one.followed], cut_off)]
        for group, arms in groups.items()
        for name, arm in zip(_ARMS, arms, strict=True)
    ]
    head = ["Subtrial and arm", "Still followed", "Days: median (longest)", f"Over {STALE_DAYS} days", "Undated"]
    note = (
        "An event since a patient's last contact is not yet known. "
        "Where one arm's contacts are older than the other's, the hazard ratio may be biased."
    )
    return Table("Time from last contact to the cut-off, in patients still followed", head, rows, note)


def _days_unseen(followed: Sequence[Patient], cut_off: date) -> list[int]:
    # A contact dated after the cut-off has a wrong date, and is at any rate not old.
    return [max(0, (cut_off - one.outcome_on).days) for one in followed if one.outcome_on]


def _staleness(followed: Sequence[Patient], cut_off: date) -> Iterator[str]:
    days = _days_unseen(followed, cut_off)
    yield f"{len(followed):,}"
    yield f"{statistics.median(days):,.0f} ({max(days):,})" if days else NOTHING
    yield share(sum(one > STALE_DAYS for one in days), len(days)) if days else NOTHING
    yield f"{len(followed) - len(days):,}"
