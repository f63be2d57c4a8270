"""Where a look stands against the plan: how much it has to go on, and which planned looks it did without."""

from collections.abc import Iterator

from monitor.protocol.results import SubtrialResult
from monitor.protocol.schedule import describe_key
from monitor.protocol.vocabulary import Recommendation
from monitor.reports import wording
from monitor.reports.closed.dossier import Dossier

# With this share of its planned outcomes, a design of 80% power has about 76%. With less, the figure misleads.
_NEARLY_ALL = 0.9


def _outcomes(result: SubtrialResult) -> int:
    return result.n_treatment + result.n_control


def information(dossier: Dossier) -> str:
    outcomes = sum(map(_outcomes, dossier.analysis.subtrials))
    planned = sum(dossier.protocol.sizes)
    return (
        f"This look has {outcomes / planned:.0%} of the planned information: "
        f"the outcomes of {outcomes:,} patients, of {planned:,} planned."
    )


def ended_short(dossier: Dossier) -> list[str]:
    """At a final look, each subtrial that is judged on clearly fewer outcomes than the design's power assumed."""
    if not dossier.analysis.thresholds.final:
        return []
    followed_up = 1 - dossier.protocol.simulation.dropout
    return [
        f"{result.id} ({_outcomes(result):,} of {size:,})"
        for result, size in zip(dossier.analysis.subtrials, dossier.protocol.sizes, strict=True)
        if result.recommendation is not Recommendation.STOPPED
        if _outcomes(result) < _NEARLY_ALL * followed_up * size
    ]


def departures_from_plan(dossier: Dossier) -> Iterator[str]:
    look = dossier.completed.look
    earlier_finals = [one.number for one in dossier.earlier if one.look.thresholds.final]
    if look.repeats:
        yield (
            f"This repeats the final look, look {look.repeats}, because data have changed since. Both reports are "
            "kept. The first result was known when this one was asked for, so its error rate is not controlled."
        )
    elif look.thresholds.final and earlier_finals:
        yield (
            f"A subtrial was reopened after the final look, look {earlier_finals[-1]}. That result was known when "
            "this one was asked for, so its error rate is not controlled."
        )
    if short := ended_short(dossier):
        whose = "every subtrial" if len(short) == len(dossier.protocol.ids) > 3 else wording.listed(short)
        yield (
            f"This final look has fewer outcomes than planned in {whose}. The planned power does not apply: "
            "a No-go here may mean too few patients rather than no benefit."
        )
    if dossier.superseded:
        looks = wording.listed(dict.fromkeys(map(describe_key, dossier.superseded)))
        yield f"Superseded by a later look, and so never held: {looks}."
