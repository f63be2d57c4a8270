"""Whether the answer would survive other models, other settings, the missing outcomes and the loss of one patient."""

from collections.abc import Iterator

from monitor.common.tables import Table
from monitor.endpoints.kinds import kind_of
from monitor.protocol.vocabulary import Method, Recommendation
from monitor.reports import calibration, wording
from monitor.reports.blocks import Block, Paragraph, Section
from monitor.reports.closed.borrowing import by_lender
from monitor.reports.closed.doses import for_each_dose
from monitor.reports.closed.missing import what_would_tip
from monitor.reports.closed.unblinded import UnblindedLook
from monitor.reports.influence import primary_verdict
from monitor.reports.shortfall import short_of_plan
from monitor.result_types.analysis import FAR, SubtrialResult, TippingPoint


def robustness(unblinded: UnblindedLook) -> Section:
    return Section(
        "Robustness",
        [
            *_scope(unblinded),
            *for_each_dose(unblinded, _models),
            *for_each_dose(unblinded, _withdrawals),
            *for_each_dose(unblinded, _influence),
            *_crosscheck(unblinded),
            *_design(unblinded),
        ],
    )


def _scope(unblinded: UnblindedLook) -> Iterator[Block]:
    if required := [one.id for one in unblinded.protocol.required]:
        yield Paragraph(
            "Other methods, tipping points and single patients are tried on the primary endpoint alone. "
            f"A Go in these tables would still need {wording.listed(required)}."
        )


def _models(unblinded: UnblindedLook) -> Iterator[Block]:
    results = unblinded.evaluable
    if len(results) < 2:
        yield Paragraph("With fewer than two evaluable subtrials, the four methods do not differ.")
        return

    def outcome(result: SubtrialResult, method: Method) -> str:
        estimate = result.methods.get(method)
        if estimate is None:
            return "not computed"
        advice = wording.advice(estimate.recommendation)
        if estimate.recommendation is Recommendation.CONTINUE and unblinded.passes_over(result):
            advice = wording.NOT_JUDGED
        return f"{wording.probability(estimate.probability, result.thresholds)} {advice}"

    names = [
        name + (" (deciding)" if method is unblinded.analysis.method else "")
        for method, name in wording.METHOD_NAMES.items()
    ]
    rows = [[result.id, *(outcome(result, method) for method in Method)] for result in results]
    note = "Hierarchical treats all subtrials as alike; EXNEX lets each be alike or stand apart."
    yield Table("Probability under each method", ["Subtrial", *names], rows, note)
    if settings := sorted(results[0].probability_by_s0, key=float):
        rows = [
            [result.id, *(wording.probability(result.probability_by_s0[s0], result.thresholds) for s0 in settings)]
            for result in results
        ]
        note = f"A larger s0 spreads the weights more evenly. The protocol has {unblinded.protocol.model.s0:g}."
        caption = f"Probability under other settings of s0, by the {wording.METHOD_NAMES[Method.DISCREPANCY]} method"
        yield Table(caption, ["Subtrial", *(f"s0 = {s0}" for s0 in settings)], rows, note)
    if unblinded.borrows:
        yield by_lender(
            unblinded,
            "Probability with one lender left out",
            lambda result, lender: wording.probability(result.probability_without[lender], result.thresholds),
            "",
        )


def _withdrawals(unblinded: UnblindedLook) -> Iterator[Block]:
    terms = unblinded.endpoint.terms
    points = [(result, result.tipping_point) for result in unblinded.evaluable if result.tipping_point]
    if points:
        rows = [
            [
                one.id,
                _missing(unblinded, point),
                what_would_tip(unblinded, one, point) + _known_events(unblinded, one.id),
            ]
            for one, point in points
        ]
        head = [
            "Subtrial",
            f"{terms.missing} (treated / control)" if len(unblinded.arms) > 1 else terms.missing,
            "What it would take",
        ]
        caption = terms.tipping_caption
        note = terms.tipping_note
        if any(_between_thresholds(result) for result, _ in points):
            note += " For a Continue only the Go threshold is tried, though the No-go threshold may be nearer."
        if any(point.adds_information for _, point in points):
            caption += ", by an earlier method"
            note = (
                "This look was computed by an earlier version, which counted filled-in outcomes as if they had been "
                "observed. That overstates the certainty, so a Go may be more fragile than it seems here. These "
                "figures cannot be compared with tipping points that add no information."
            )
        yield Table(caption, head, rows, note, style="text")
    elif any(patient.left_early and patient.enrolled for patient in unblinded.cut.patients):
        yield Paragraph(
            f"{terms.some_missing} No tipping point is given: that takes an open, evaluable "
            "subtrial with such patients, and a threshold at this look." + terms.tipping_needs
        )
    else:
        yield Paragraph(f"{terms.none_missing}, so there is no tipping point.")


def _missing(unblinded: UnblindedLook, point: TippingPoint) -> str:
    return " / ".join(map(str, (point.missing_treatment, point.missing_control)[: len(unblinded.arms)]))


def _between_thresholds(result: SubtrialResult) -> bool:
    has_both = bool(result.thresholds.go and result.thresholds.no_go)
    return has_both and primary_verdict(result) is Recommendation.CONTINUE


def _known_events(unblinded: UnblindedLook, subtrial: str) -> str:
    by_arm = (unblinded.patients(subtrial, arm) for arm in unblinded.arms)
    counts = [sum(one.left_early and one.uncounted_event for one in arm) for arm in by_arm]
    if not any(counts):
        return ""
    treated, controls = counts
    return (
        f" This is not all supposition: of those who left, {treated:,} treated and {controls:,} control "
        "are known to have had the event later."
    )


def _influence(unblinded: UnblindedLook) -> Iterator[Block]:
    checked = [result for result in unblinded.evaluable if result.influence is not None]
    rows = [
        [
            result.id,
            f"{one.patient} ({one.subtrial})",
            f"{one.covariate or 'outcome'}, by {one.distance:,.1f} SDs",
            f"{wording.probability(result.probability, result.thresholds)} " + wording.advice(primary_verdict(result)),
            f"{wording.probability(one.probability, result.thresholds)} {wording.advice(one.recommendation)}",
        ]
        for result in checked
        for one in result.influence or ()
    ]
    far = f"more than {FAR:g} SDs from the rest of their subtrial"
    by_outcome = kind_of(unblinded.protocol).outlier_sd() is not None
    covariates = [] if by_outcome else _graded_covariates(unblinded)
    if covariates:
        far += f" in {' or '.join(covariates)}"
    if rows:
        head = ["Subtrial", "Patient", "Far in", "With the patient", "Without"]
        note = (
            f"Patients {far} are left out one at a time. The recommendation includes them all: check their records "
            "against the source, since being far is no reason to exclude anyone."
        )
        yield Table("Single patients who change a recommendation on efficacy", head, rows, note, style="text")
    elif checked and (by_outcome or covariates):
        yield Paragraph(f"No recommendation was found to rest on a single patient who is {far}.")
    if checked and not by_outcome:
        who = "any other patient" if covariates else "one patient"
        yield Paragraph(
            f"Whether {who} could change a recommendation was not assessed: for this kind of endpoint, patients are "
            "left out only for an extreme numeric covariate. Near a threshold, one event more or fewer can change it."
        )


def _graded_covariates(unblinded: UnblindedLook) -> list[str]:
    """Nobody can be far in one that has only two values."""
    analysed = [patient for patient in unblinded.cut.patients if patient.analysed]
    return [
        name
        for name in unblinded.protocol.endpoint.covariates
        if len({patient.baseline[name] for patient in analysed} - {None}) > 2
    ]


def _crosscheck(unblinded: UnblindedLook) -> Iterator[Block]:
    if check := unblinded.analysis.crosscheck:
        yield Paragraph(" ".join([wording.crosscheck(check), *(f"{difference}." for difference in check.differences)]))
    if errors := [result.numerical_error for result in unblinded.evaluable if result.numerical_error]:
        yield Paragraph(
            f"Shared coefficients are integrated by seeded sampling, to a standard error of {max(errors):.4f}."
        )


def _design(unblinded: UnblindedLook) -> Iterator[Block]:
    evidence = unblinded.protocol.calibration
    state = unblinded.protocol.calibration_state
    if evidence is None or state == "stale":
        why = "was edited after its calibration, which is stale" if evidence else "has not been calibrated"
        yield Paragraph(f"The design {why}, so its error rates and power are not known.")
        return
    protocol = unblinded.protocol
    yield Paragraph(" ".join([calibration.promise(protocol, evidence), *calibration.cautions(protocol, evidence)]))
    yield from calibration.error_tables(protocol, evidence)
    if any(map(unblinded.repeated_for, unblinded.analysis.subtrials)):
        yield Paragraph("Those rates are for a trial whose final look is taken once, and do not hold for this repeat.")
    if short_of_plan(unblinded.protocol, unblinded.analysis):
        yield Paragraph(
            "The design's power is not shown: it was simulated for the planned sizes, which this final look falls "
            "short of. The error rates above also assumed the planned sizes and looks."
        )
        return
    yield calibration.power_table(protocol, evidence)
    if worth := calibration.worth_of_borrowing(protocol, evidence):
        yield Paragraph(worth)
