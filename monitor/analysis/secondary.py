"""Secondary endpoints: each analysed as if it were the primary, and the Gos that a required one withholds."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from monitor.analysis.estimates import analyse_patients, counts_alone
from monitor.common.errors import NotComputable
from monitor.endpoints.kinds import kind_of
from monitor.protocol.plan import Protocol, Secondary
from monitor.protocol.rule import LookRule, Thresholds
from monitor.protocol.views import of_endpoint
from monitor.protocol.vocabulary import Recommendation
from monitor.records.data_cut import DataCut
from monitor.records.patients import Patient, absent_fields
from monitor.result_types.analysis import Analysis, SecondaryResult, SubtrialResult


def with_secondary(protocol: Protocol, cut: DataCut, analysis: Analysis, stopped: Collection[str]) -> Analysis:
    """Of a protocol with one dose."""
    results = []
    notes = list(analysis.notes)
    warnings = list(analysis.warnings)
    for secondary in protocol.secondary:
        result, whole = _analysed(protocol, secondary, cut.secondary[secondary.id], stopped)
        results.append(result)
        if whole:
            notes += (f"{secondary.id}: {note}" for note in whole.notes)
            warnings += (f"{secondary.id}: {warning}" for warning in whole.warnings)
        else:
            warnings.append(f"The secondary endpoint {secondary.id} was not analysed: {result.not_analysed}")
    subtrials = tuple(_unless_withheld(one, k, results) for k, one in enumerate(analysis.subtrials))
    return replace(
        analysis, subtrials=subtrials, secondary=tuple(results), notes=tuple(notes), warnings=tuple(warnings)
    )


def _analysed(
    protocol: Protocol, secondary: Secondary, patients: Sequence[Patient], stopped: Collection[str]
) -> tuple[SecondaryResult, Analysis | None]:
    view = of_endpoint(protocol, secondary)
    rule = LookRule(Thresholds(secondary.go) if secondary.go else None)
    result = SecondaryResult(secondary.id, (), kind_of(view).effect, secondary.margin, secondary.go)
    if not any(patient.outcome is not None for patient in patients):
        why = "no patient has an outcome for it."
    elif absent := absent_fields(view, patients):
        why = f"it needs {absent[0]}, and no outcome comes with that."
    else:
        try:
            whole = analyse_patients(view, patients, rule, stopped)
        except NotComputable as error:
            if secondary.go:  # A verdict needs it, so the look fails, as it would for the primary.
                raise
            why = str(error)
        else:
            return replace(result, subtrials=whole.subtrials), whole
    return replace(result, subtrials=counts_alone(view, patients, rule, stopped), not_analysed=why), None


def _unless_withheld(result: SubtrialResult, k: int, secondary: Sequence[SecondaryResult]) -> SubtrialResult:
    """An endpoint that is not evaluable has not been met."""
    unmet = tuple(one.id for one in secondary if one.go and one.subtrials[k].recommendation is not Recommendation.GO)
    if result.recommendation is not Recommendation.GO or not unmet:
        return result
    return replace(result, recommendation=result.thresholds.when_withheld, withheld_by=unmet)
