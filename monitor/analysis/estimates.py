"""A whole analysis: every method's estimates, the deciding method's recommendations, and their sensitivity."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from monitor.analysis.fitting import fit_model
from monitor.analysis.influence import with_influence
from monitor.analysis.tipping_point import tipping_point
from monitor.common.errors import NotComputable
from monitor.common.labels import counted
from monitor.endpoints.kinds import kind_of
from monitor.model.discrepancy import borrowing_weights
from monitor.model.fit import Fit, Posteriors
from monitor.model.sample import Sample, sample_of
from monitor.model.sensitivity import probabilities_by_s0, probabilities_without_each
from monitor.model.working_scale import WorkingData
from monitor.protocol.comparisons import comparisons_of, rate_of
from monitor.protocol.plan import Protocol
from monitor.protocol.rule import LookRule, Thresholds
from monitor.protocol.vocabulary import Method
from monitor.records.patients import Patient
from monitor.result_types.analysis import Analysis, Density, Estimate, SubtrialResult

_DENSITY_POINTS = 81


def analyse_patients(
    protocol: Protocol, patients: Sequence[Patient], rule: LookRule, stopped: Collection[str] = ()
) -> Analysis:
    kind = kind_of(protocol)
    sample = sample_of(protocol, patients)
    data, fit = fit_model(protocol, sample)
    results = _without_estimates(protocol, sample, rule, stopped)
    notes: list[str] = []
    warnings = kind.cautions(patients)
    if fit:
        posteriors = _every_method(fit, warnings)
        evaluable = [results[protocol.ids[index]] for index in data.evaluable]
        evaluable = _with_estimates(evaluable, fit, data, posteriors, rule, stopped)
        evaluable = _with_sensitivity(evaluable, fit, data, sample, patients)
        evaluable = with_influence(protocol, sample, patients, evaluable, notes)
        results |= {result.id: result for result in evaluable}
        notes += _covariate_notes(protocol, sample, data, patients)
        warnings += _identical_outcomes(evaluable, kind.no_contrast)
        warnings += kind.statistics().warnings(evaluable)
    return Analysis(
        method=protocol.model.method,
        effect=kind.effect,
        margin=protocol.decision.margin,
        thresholds=rule.shared or Thresholds(),
        design=protocol.trial.design,
        seed=protocol.model.seed,
        subtrials=tuple(results.values()),
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def counts_alone(
    protocol: Protocol, patients: Sequence[Patient], rule: LookRule, stopped: Collection[str]
) -> tuple[SubtrialResult, ...]:
    """For an endpoint that cannot be fitted."""
    unadjusted = protocol.endpoint.model_copy(update={"covariates": (), "factors": ()})
    sample = sample_of(protocol.model_copy(update={"endpoint": unadjusted}), patients)
    return tuple(_without_estimates(protocol, sample, rule, stopped).values())


def _without_estimates(
    protocol: Protocol, sample: Sample, rule: LookRule, stopped: Collection[str]
) -> dict[str, SubtrialResult]:
    """Each subtrial's counts and rule, which are all the result of one that is not evaluable."""
    results = {}
    for k, comparison in enumerate(comparisons_of(protocol)):
        name = comparison.subtrial
        controls, treated = np.bincount(sample.treated[sample.comparison == k], minlength=2).tolist()
        judged = rule.judges(name) and name not in stopped
        thresholds = rule.thresholds_for(name)
        result = SubtrialResult(
            name,
            treated,
            controls,
            rule.recommend(name, None, varied=False, stopped=name in stopped),
            judged=judged,
            thresholds=thresholds,
            threshold=thresholds.go if judged else None,
            information=(treated + controls) / protocol.sizes[protocol.ids.index(name)],
            margin=comparison.margin,
        )
        if kind_of(protocol).counts_events:
            events = (sample.comparison == k) & (sample.outcome > 0)
            treated_events = int((events & sample.treated).sum())
            result = replace(result, events_treatment=treated_events, events_control=int(events.sum()) - treated_events)
        if protocol.endpoint.follows_up:
            total = int(sample.outcome[sample.comparison == k].sum())
            result = replace(result, events=total, information=total / protocol.planned_information[k])
        if comparison.reference_rate:
            to_beat = rate_of(comparison.offset + protocol.endpoint.sign * comparison.margin)
            result = replace(result, reference_rate=comparison.reference_rate, rate_to_beat=to_beat)
        results[name] = result
    return results


def _every_method(fit: Fit, warnings: list[str]) -> dict[Method, Posteriors]:
    """A comparator that cannot be computed is reported as such; it must not hold up the deciding method."""
    posteriors = {}
    for method in Method:
        try:
            posteriors[method] = fit.posteriors(method)
        except NotComputable:
            if method in (fit.protocol.model.method, Method.NONE):
                raise
            warnings.append(f"The {method} method could not be computed accurately on these data, and is left out.")
    return posteriors


def _with_estimates(
    results: list[SubtrialResult],
    fit: Fit,
    data: WorkingData,
    posteriors: dict[Method, Posteriors],
    rule: LookRule,
    stopped: Collection[str],
) -> list[SubtrialResult]:
    deciding = fit.protocol.model.method
    stage = fit.stage
    weights = borrowing_weights(fit.distances, fit.protocol.model.s0)
    summaries = {
        method: np.column_stack((posterior.summary, posterior.sd, posterior.probability)).tolist()
        for method, posterior in posteriors.items()
    }
    statistics = kind_of(fit.protocol).statistics()
    comparisons = comparisons_of(fit.protocol)
    evaluable = [comparisons[position] for position in data.evaluable.tolist()]
    rates = {method: statistics.rates(posterior, evaluable) for method, posterior in posteriors.items()}
    completed = []
    for k, result in enumerate(results):
        methods = {}
        for method, summary in summaries.items():
            mean, lower, upper, sd, probability = summary[k]
            advice = rule.recommend(result.id, probability, varied=bool(data.varied[k]), stopped=result.id in stopped)
            methods[method] = Estimate(mean, sd, lower, upper, probability, advice, rates[method][k])
        others = [(j, other.id) for j, other in enumerate(results) if j != k]

        residual_sd = np.nan if stage.residual_sd is None else stage.residual_sd[k]
        completed.append(
            replace(
                result,
                **vars(methods[deciding]),
                methods=methods,
                distances={other: float(fit.distances[k, j]) for j, other in others},
                weights={other: float(weights[k, j]) for j, other in others},
                patients_borrowed=_patients_borrowed(result, methods[deciding], methods[Method.NONE]),
                identical_outcomes=not data.varied[k],
                residual_sd=None if np.isnan(residual_sd) else float(residual_sd),
                numerical_error=None if stage.numerical_error is None else float(stage.numerical_error[k]),
                densities={method: _density(posteriors[method], k) for method in (deciding, Method.NONE)},
            )
        )
    return completed


def _patients_borrowed(result: SubtrialResult, borrowed: Estimate, alone: Estimate) -> float:
    """n (Var_alone / Var_borrowed - 1): the extra patients that would give this precision, were it proportional to n.

    This is the effective historical sample size of Hobbs, Carlin and Sargent (2013, Clinical Trials 10:430).
    For a time to an event, n counts events, and so does the answer.
    """
    precision_gain = (alone.sd / borrowed.sd) ** 2 - 1
    return result.informed_by * precision_gain


def _density(posteriors: Posteriors, position: int) -> Density:
    """The posterior density over its central 99.6%, in the outcome's units: f(x) = f_working(x / unit) / unit."""
    low, high = posteriors.quantiles(np.array([0.002, 0.998]))[position]
    effects = np.linspace(low, high, _DENSITY_POINTS)
    heights = posteriors.curves.heights(position, effects / posteriors.unit) / posteriors.unit
    return Density(tuple(effects.tolist()), tuple(heights.tolist()))


def _with_sensitivity(
    results: list[SubtrialResult],
    fit: Fit,
    data: WorkingData,
    sample: Sample,
    patients: Sequence[Patient],
) -> list[SubtrialResult]:
    by_s0 = probabilities_by_s0(fit)
    without = probabilities_without_each(fit, [result.id for result in results])
    lost = Counter((patient.subtrial, patient.arm) for patient in patients if patient.left_early)
    comparisons = comparisons_of(fit.protocol)
    completed = []
    for k, (result, position) in enumerate(zip(results, data.evaluable.tolist(), strict=True)):
        comparison = comparisons[position]
        own_lost = (lost[result.id, comparison.arm], lost[result.id, comparison.control] if comparison.control else 0)
        point = tipping_point(fit, k, sample.rows(sample.comparison == position), result, own_lost)
        completed.append(
            replace(result, probability_by_s0=by_s0[k], probability_without=without[k], tipping_point=point)
        )
    return completed


def _covariate_notes(protocol: Protocol, sample: Sample, data: WorkingData, patients: Sequence[Patient]) -> list[str]:
    notes = [
        f"{name} does not vary among the analysed patients, and is left out of the model."
        for column, name in enumerate(sample.names)
        if column not in data.kept
    ]
    evaluable = {protocol.ids[index] for index in data.evaluable}
    modelled = [patient for patient in patients if patient.analysed and patient.subtrial in evaluable]
    for name in protocol.endpoint.adjusted_for:
        if missing := sum(patient.baseline[name] is None for patient in modelled):
            notes.append(
                f"{name} is missing for {counted(missing, 'analysed patient')}; each takes the subtrial's mean."
            )
    return notes


def _identical_outcomes(results: list[SubtrialResult], why: str) -> list[str]:
    return [f"{result.id}: {why}, so the rule gives it no Go." for result in results if result.identical_outcomes]
