"""Where the running trial has left what its calibration covered, by more than sampling noise."""

from collections import Counter
from collections.abc import Iterator, Sequence

from monitor.common.proportions import exact_interval
from monitor.endpoints.kinds import kind_of
from monitor.protocol.plan import Subtrial
from monitor.reports import wording
from monitor.reports.closed.unblinded import UnblindedLook
from monitor.result_types.analysis import SubtrialResult

_FALSE_ALARMS = 0.01  # two-sided, for each check at each look. Subtrials checked one by one share it.
_PACE_FACTOR = 1.25  # A large trial can tell a smaller departure from noise, but it would hardly move a look.
_PACE_FACTOR_WITH_SPENDING = 2.0
_MOST_NAMED = 3


def departures_from_calibration(unblinded: UnblindedLook) -> Iterator[str]:
    """Of a design that is uncalibrated or stale, page one says that instead."""
    calibration = unblinded.protocol.calibration
    if calibration is None or unblinded.protocol.calibration_state != "calibrated":
        return
    if assumption := kind_of(unblinded.protocol).assumption():
        # Dose by dose, since together they would count each control more than once.
        for dose, view in unblinded.by_dose.items():
            for departure in _outcomes(view, assumption.noun, calibration.covered or (assumption.planned,)):
                yield wording.of_dose(dose, departure)
    yield from _accrual(unblinded)


def _outcomes(unblinded: UnblindedLook, noun: str, covered: Sequence[float]) -> Iterator[str]:
    """All subtrials together; and, if they pass, each by itself."""
    endpoint = unblinded.endpoint
    results = unblinded.evaluable

    def outside(group: Sequence[SubtrialResult], chance: float) -> str | None:
        found = endpoint.assumption_observed(group, chance)
        if found and (found.upper < min(covered) or found.lower > max(covered)):
            return endpoint.assumption_value(found.value)
        return None

    if overall := outside(results, _FALSE_ALARMS):
        departures = [overall]
    else:
        each = {result.id: outside([result], _FALSE_ALARMS / len(results)) for result in results}
        departures = [f"{value} in {name}" for name, value in each.items() if value]
    if departures:
        span = " to ".join(dict.fromkeys(map(endpoint.assumption_value, (min(covered), max(covered)))))
        yield (
            f"The {noun} is {_some_of(departures)}, but the calibration covered {span}. "
            "The chance of a wrong Go may not be as calibrated."
        )


def _accrual(unblinded: UnblindedLook) -> Iterator[str]:
    """Each subtrial's share of the patients, among those whose enrolment no decision or final look has ended."""
    protocol = unblinded.protocol
    if not protocol.looks and protocol.decision.final == "together":
        return  # The one look waits for everybody, whatever their pace.
    halted = {one.subtrial for one in unblinded.decisions if one.stops or one.pauses}
    enrolled = Counter(patient.subtrial for patient in unblinded.cut.patients if patient.enrolled)
    halted.update(
        one.id for one in protocol.subtrials if unblinded.earlier_final(one.id) and enrolled[one.id] < one.size
    )
    subtrials = [one for one in protocol.subtrials if one.id not in halted]
    counts = {one.id: min(enrolled[one.id], one.size) for one in subtrials}
    total = sum(counts.values())
    if len(subtrials) < 2 or not total:
        return
    factor = _PACE_FACTOR_WITH_SPENDING if protocol.decision.spending else _PACE_FACTOR
    departures = []
    for name, expected in _expected_patients(subtrials, total).items():
        lower, upper = exact_interval((counts[name], total), _FALSE_ALARMS / len(subtrials))
        if not (lower <= expected / total <= upper or 1 / factor < counts[name] / expected < factor):
            departures.append(f"{name} has {enrolled[name]:,} patients for {expected:,.0f} expected")
    if departures:
        follows = (
            "The thresholds allow for that, but what the subtrials borrow differs."
            if protocol.decision.spending
            else "The chance of a wrong Go may not be as calibrated."
        )
        yield f"Accrual is not as the calibration assumed: {_some_of(departures)}. {follows}"


def _expected_patients(subtrials: Sequence[Subtrial], total: int) -> dict[str, float]:
    """`total` shared out by `per_month`, or in step by size. What a full subtrial cannot take goes to the others."""
    paces = {one.id: one.per_month or one.size for one in subtrials}
    expected = {}
    left = float(total)
    for one in sorted(subtrials, key=lambda one: one.size / paces[one.id]):
        expected[one.id] = min(one.size, left * paces[one.id] / sum(paces.values()))
        left -= expected[one.id]
        del paces[one.id]
    return {one.id: expected[one.id] for one in subtrials}


def _some_of(departures: Sequence[str]) -> str:
    """Page one has no room for them all."""
    if len(departures) <= _MOST_NAMED:
        return wording.listed(departures)
    named = departures[: _MOST_NAMED - 1]
    return f"{', '.join(named)}, and {len(departures) - len(named)} more subtrials depart too"
