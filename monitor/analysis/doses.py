"""Putting together the analyses of a trial's doses, each of which was made as a two-arm trial's."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from monitor.analysis.safety import arms_safety
from monitor.protocol.plan import Protocol
from monitor.records.data_cut import DataCut
from monitor.result_types.analysis import Analysis, CrossCheck, SubtrialResult
from monitor.result_types.safety import Safety


def merged(protocol: Protocol, cut: DataCut, by_dose: Mapping[str | None, Analysis]) -> Analysis:
    """Results are in the order of the subtrials, and within each in that of the doses."""
    first = next(iter(by_dose.values()))
    if not protocol.arms.doses:
        return first

    def interleaved(results_of: Callable[[Analysis], Sequence[SubtrialResult]]) -> tuple[SubtrialResult, ...]:
        return tuple(
            replace(results_of(analysis)[k], dose=dose)
            for k in range(len(protocol.ids))
            for dose, analysis in by_dose.items()
        )

    secondary = []
    for place, one in enumerate(first.secondary):
        reasons = [analysis.secondary[place].not_analysed for analysis in by_dose.values()]
        subtrials = interleaved(lambda analysis, place=place: analysis.secondary[place].subtrials)  # type: ignore[misc]
        secondary.append(replace(one, subtrials=subtrials, not_analysed=reasons[0] if all(reasons) else None))
    checks = tuple(
        replace(check, dose=dose) for dose, one in by_dose.items() if one.safety for check in one.safety.checks
    )
    arms, deaths_without_arm = arms_safety(protocol, cut)
    return replace(
        first,
        subtrials=interleaved(lambda analysis: analysis.subtrials),
        secondary=tuple(secondary),
        notes=_labelled({dose: one.notes for dose, one in by_dose.items()}),
        warnings=_labelled({dose: one.warnings for dose, one in by_dose.items()}),
        safety=Safety(arms, tuple(check for check in checks if check.crossed), checks, deaths_without_arm),
        crosscheck=worst_of([one.crosscheck for one in by_dose.values() if one.crosscheck]),
    )


def _labelled(by_dose: Mapping[str | None, Sequence[str]]) -> tuple[str, ...]:
    """What is true of every dose is said once."""
    return tuple(
        dict.fromkeys(
            text if all(text in others for others in by_dose.values()) else f"Dose {dose}: {text}"
            for dose, texts in by_dose.items()
            for text in texts
        )
    )


def worst_of(checks: Sequence[CrossCheck]) -> CrossCheck | None:
    return min(checks, key=lambda check: (check.agrees, not check.ran), default=None)
