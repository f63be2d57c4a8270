"""Where a look stands against the plan: how much it has to go on, and which planned looks it did without."""

from collections.abc import Iterator

from monitor.protocol.look_identity import describe_key
from monitor.reports import wording
from monitor.reports.closed.unblinded import UnblindedLook
from monitor.reports.shortfall import short_of_plan


def information(unblinded: UnblindedLook) -> str:
    outcomes = sum(result.n_treatment + result.n_control for result in unblinded.analysis.subtrials)
    planned = sum(unblinded.protocol.sizes)
    return (
        f"This look has {outcomes / planned:.0%} of the planned information: "
        f"the outcomes of {outcomes:,} patients, of {planned:,} planned."
    )


def departures_from_plan(unblinded: UnblindedLook) -> Iterator[str]:
    earlier_finals = [f"look {one.number}" for one in unblinded.earlier if one.look.thresholds.final]
    if unblinded.analysis.thresholds.final and earlier_finals:
        yield (
            f"This repeats the final look ({wording.listed(earlier_finals)}), as the data or the plan have "
            "changed since. Every report is kept. A repeat is asked for with the result already known, so the "
            "chance of a wrong Go in this one is not controlled."
        )
    if warning := short_of_plan(unblinded.protocol, unblinded.analysis):
        yield warning
    if unblinded.forgone:
        yield f"The trial ended before the looks planned for {wording.listed(unblinded.forgone)}."
    if unblinded.superseded:
        looks = wording.listed(dict.fromkeys(map(describe_key, unblinded.superseded)))
        yield f"Superseded by a later look, and so never held: {looks}."
