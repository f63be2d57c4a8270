"""Events that came after a withdrawal. They are censored, so leaving just before death can make harm seem a benefit."""

from collections import Counter
from collections.abc import Iterator, Sequence

from monitor.common.labels import counted
from monitor.protocol.vocabulary import Arm
from monitor.records.patients import Patient

_MOST_NAMED = 3  # Page one must stay one page.


def uncounted_events(patients: Sequence[Patient]) -> Iterator[str]:
    """At most one caution. It names first the subtrials whose arms differ most in such events."""
    compared = [one for one in patients if one.enrolled and one.arm]
    left_out = Counter((one.subtrial, one.arm) for one in compared if one.uncounted_event)
    if not left_out:
        return
    known = Counter((one.subtrial, one.arm) for one in compared if one.uncounted_event or one.outcome)

    def gap(name: str) -> int:
        return abs(left_out[name, Arm.TREATMENT] - left_out[name, Arm.CONTROL])

    names = sorted({str(name) for name, _ in left_out}, key=lambda name: (-gap(name), name))
    parts = [
        f"in {name}, {left_out[name, Arm.TREATMENT]:,} treated and {left_out[name, Arm.CONTROL]:,} control "
        f"(with them, {known[name, Arm.TREATMENT]:,} events against {known[name, Arm.CONTROL]:,})"
        for name in names[:_MOST_NAMED]
    ]
    if others := names[_MOST_NAMED:]:
        treated, controls = (sum(left_out[name, arm] for name in others) for arm in (Arm.TREATMENT, Arm.CONTROL))
        parts.append(f"in {counted(len(others), 'other subtrial')}, {treated:,} treated and {controls:,} control")
    yield f"Known events after withdrawal are not counted, so the hazard ratio may mislead: {'; '.join(parts)}."
