"""Putting together the analyses of a trial's doses, each of which was made as a two-arm trial's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from monitor.analysis.safety import safety_of
from monitor.protocol.plan import Protocol
from monitor.records.data_cut import DataCut
from monitor.records.harms import Harms
from monitor.result_types.analysis import Analysis, CrossCheck, SubtrialResult


def merged(protocol: Protocol, cut: DataCut, by_dose: Mapping[str | None, Analysis]) -> Analysis:
    """Results are in the order of the subtrials, and within each in that of the doses."""
    first = next(iter(by_dose.values()))
    if not protocol.arms.doses:
        return first

    secondary = []
    for place, one in enumerate(first.secondary):
        reasons = [analysis.secondary[place].not_analysed for analysis in by_dose.values()]
        subtrials = _interleaved({dose: analysis.secondary[place].subtrials for dose, analysis in by_dose.items()})
        secondary.append(replace(one, subtrials=subtrials, not_analysed=reasons[0] if all(reasons) else None))
    checks = tuple(
        replace(check, dose=dose) for dose, one in by_dose.items() if one.safety for check in one.safety.checks
    )
    return replace(
        first,
        subtrials=_interleaved({dose: one.subtrials for dose, one in by_dose.items()}),
        secondary=tuple(secondary),
        notes=_labelled({dose: one.notes for dose, one in by_dose.items()}),
        warnings=_labelled({dose: one.warnings for dose, one in by_dose.items()}),
        safety=safety_of(Harms(protocol, cut), checks),
        crosscheck=worst_of([one.crosscheck for one in by_dose.values() if one.crosscheck]),
    )


def _interleaved(by_dose: Mapping[str | None, Sequence[SubtrialResult]]) -> tuple[SubtrialResult, ...]:
    return tuple(
        replace(result, dose=dose)
        for of_subtrial in zip(*by_dose.values(), strict=True)
        for dose, result in zip(by_dose, of_subtrial, strict=True)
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
