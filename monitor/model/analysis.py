"""A whole analysis: every method's estimates, the deciding method's recommendations, and their sensitivity."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import asdict, replace

import numpy as np

from monitor.model.discrepancy import borrowing_weights
from monitor.model.fit import Fit, Posteriors, fit_model
from monitor.model.sample import Sample, sample_of
from monitor.model.sensitivity import probabilities_by_s0, probabilities_without_each
from monitor.model.tipping import tipping_point
from monitor.model.working_scale import WorkingData
from monitor.protocol.errors import NotComputable
from monitor.protocol.labels import counted
from monitor.protocol.patients import Patient
from monitor.protocol.plan import Protocol
from monitor.protocol.results import Analysis, Density, Estimate, SubtrialResult
from monitor.protocol.rule import Thresholds
from monitor.protocol.vocabulary import Arm, Method

_DENSITY_POINTS = 81
_SD_MISMATCH = 3


def analyse_patients(
    protocol: Protocol, patients: Sequence[Patient], thresholds: Thresholds, stopped: Collection[str] = ()
) -> Analysis:
    sample = sample_of(protocol, patients)
    data, fit = fit_model(protocol, sample)
    results = {
        subtrial: SubtrialResult(
            subtrial, int(treated), int(controls), thresholds.recommend(None, varied=False, stopped=subtrial in stopped)
        )
        for subtrial, (controls, treated) in zip(protocol.ids, data.counts, strict=True)
    }
    notes: list[str] = []
    warnings: list[str] = []
    if fit:
        posteriors = _every_method(fit, warnings)
        evaluable = [results[protocol.ids[index]] for index in data.evaluable]
        evaluable = _with_estimates(evaluable, fit, data, posteriors, thresholds, stopped)
        evaluable = _with_sensitivity(evaluable, fit, sample, patients, thresholds)
        results |= {result.id: result for result in evaluable}
        notes += _covariate_notes(protocol, sample, data, patients)
        warnings += _scale_warnings(protocol, evaluable)
    return Analysis(
        method=protocol.model.method,
        effect="log odds ratio" if protocol.endpoint.binary else "difference",
        margin=protocol.decision.margin,
        thresholds=thresholds,
        seed=protocol.model.seed,
        subtrials=tuple(results.values()),
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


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
    thresholds: Thresholds,
    stopped: Collection[str],
) -> list[SubtrialResult]:
    deciding, stage = fit.protocol.model.method, fit.stage
    weights = borrowing_weights(fit.distances, fit.protocol.model.s0)
    summaries = {
        method: np.column_stack((posterior.summary, posterior.sd, posterior.probability)).tolist()
        for method, posterior in posteriors.items()
    }
    completed = []
    for k, result in enumerate(results):
        methods = {}
        for method, summary in summaries.items():
            mean, lower, upper, sd, probability = summary[k]
            advice = thresholds.recommend(probability, varied=bool(data.varied[k]), stopped=result.id in stopped)
            methods[method] = Estimate(mean, sd, lower, upper, probability, advice)
        others = [(j, other.id) for j, other in enumerate(results) if j != k]
        precision_gain = (methods[Method.NONE].sd / methods[deciding].sd) ** 2 - 1
        residual_sd = np.nan if stage.residual_sd is None else stage.residual_sd[k]
        completed.append(
            replace(
                result,
                **asdict(methods[deciding]),
                methods=methods,
                distances={other: float(fit.distances[k, j]) for j, other in others},
                weights={other: float(weights[k, j]) for j, other in others},
                patients_borrowed=(result.n_treatment + result.n_control) * precision_gain,
                identical_outcomes=not data.varied[k],
                residual_sd=None if np.isnan(residual_sd) else float(residual_sd),
                numerical_error=None if stage.numerical_error is None else float(stage.numerical_error[k]),
                densities={method: _density(posteriors[method], k) for method in (deciding, Method.NONE)},
            )
        )
    return completed


def _density(posteriors: Posteriors, position: int) -> Density:
    low, high = posteriors.quantiles(np.array([0.002, 0.998]))[position]
    effects = np.linspace(low, high, _DENSITY_POINTS)
    heights = posteriors.curves.heights(position, effects / posteriors.unit) / posteriors.unit
    return Density(tuple(effects.tolist()), tuple(heights.tolist()))


def _with_sensitivity(
    results: list[SubtrialResult], fit: Fit, sample: Sample, patients: Sequence[Patient], thresholds: Thresholds
) -> list[SubtrialResult]:
    by_s0 = probabilities_by_s0(fit)
    without = probabilities_without_each(fit, [result.id for result in results])
    lost = Counter((patient.subtrial, patient.arm) for patient in patients if patient.lost)
    return [
        replace(
            result,
            probability_by_s0=by_s0[k],
            probability_without=without[k],
            tipping_point=tipping_point(
                fit.protocol, sample, result, (lost[result.id, Arm.TREATMENT], lost[result.id, Arm.CONTROL]), thresholds
            ),
        )
        for k, result in enumerate(results)
    ]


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


def _scale_warnings(protocol: Protocol, results: list[SubtrialResult]) -> list[str]:
    warnings, planned = [], protocol.endpoint.planning_sd
    for result in results:
        if result.identical_outcomes:
            warnings.append(f"{result.id}: all outcomes are identical, so the rule gives it no Go.")
        elif result.residual_sd is not None and not 1 / _SD_MISMATCH <= result.residual_sd / planned <= _SD_MISMATCH:
            warnings.append(
                f"{result.id}: the residual SD, {result.residual_sd:.3g}, is more than {_SD_MISMATCH} times "
                f"{'above' if result.residual_sd > planned else 'below'} the planned endpoint.sd of {planned:g}, "
                "so the priors may not suit these data."
            )
    model = protocol.model
    if model.scale == "raw" and not 1 / _SD_MISMATCH <= planned / model.working_sd <= _SD_MISMATCH:
        warnings.append(
            f"The outcomes are analysed on their raw scale, with a planned SD of {planned:g}, but the default priors "
            f"suit an SD near {model.working_sd:g}. Unless they were set for this scale, they distort the results."
        )
    return warnings
