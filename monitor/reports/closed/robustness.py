"""Whether the answer would survive other models, other settings and the missing outcomes."""

from collections.abc import Iterator

from monitor.protocol.results import PLAUSIBLE_SHIFT, Estimate, TippingPoint
from monitor.protocol.vocabulary import ErrorRate, Method
from monitor.reports import wording
from monitor.reports.blocks import Block, Paragraph, Section, Table
from monitor.reports.closed.borrowing import by_lender
from monitor.reports.closed.dossier import Dossier
from monitor.reports.shortfall import short_of_plan


def robustness(dossier: Dossier) -> Section:
    return Section("Robustness", [*_models(dossier), *_withdrawals(dossier), *_crosscheck(dossier), *_design(dossier)])


def _models(dossier: Dossier) -> Iterator[Block]:
    results = dossier.evaluable
    if len(results) < 2:
        yield Paragraph("With fewer than two evaluable subtrials, the four methods do not differ.")
        return

    def outcome(estimate: Estimate | None) -> str:
        if estimate is None:
            return "not computed"
        return f"{dossier.probability(estimate.probability)} {wording.advice(estimate.recommendation)}"

    names = [
        name + (" (deciding)" if method is dossier.analysis.method else "")
        for method, name in wording.METHOD_NAMES.items()
    ]
    rows = [[result.id, *(outcome(result.methods.get(method)) for method in Method)] for result in results]
    note = "Hierarchical treats all subtrials as alike; EXNEX lets each be alike or stand apart."
    yield Table("Probability under each method", ["Subtrial", *names], rows, note)
    if settings := sorted(results[0].probability_by_s0, key=float):
        rows = [
            [result.id, *(dossier.probability(result.probability_by_s0[s0]) for s0 in settings)] for result in results
        ]
        note = f"A larger s0 spreads the weights more evenly. The protocol has {dossier.protocol.model.s0:g}."
        caption = f"Probability under other settings of s0, by the {wording.METHOD_NAMES[Method.DISCREPANCY]} method"
        yield Table(caption, ["Subtrial", *(f"s0 = {s0}" for s0 in settings)], rows, note)
    if dossier.borrows:
        yield by_lender(
            dossier,
            "Probability with one lender left out",
            lambda result, lender: dossier.probability(result.probability_without[lender]),
            "",
        )


def _withdrawals(dossier: Dossier) -> Iterator[Block]:
    points = {result.id: result.tipping_point for result in dossier.evaluable if result.tipping_point}
    if points:
        rows = [
            [name, f"{point.missing_treatment} / {point.missing_control}", _tipping(dossier, point)]
            for name, point in points.items()
        ]
        head = ["Subtrial", "Missing (treated / control)", "What it would take"]
        yield Table("Tipping point for outcomes missing through withdrawal", head, rows, style="text")
    elif any(patient.lost and patient.enrolled for patient in dossier.cut.patients):
        yield Paragraph(
            "Some outcomes are missing through withdrawal. No tipping point is given: that takes an open, evaluable "
            "subtrial with such patients, and a threshold at this look."
        )
    else:
        yield Paragraph("No outcome is recorded as missing through withdrawal, so there is no tipping point.")


def _tipping_events(point: TippingPoint) -> str:
    limit = wording.threshold(point.threshold)
    if point.events is None:
        return f"The probability stays on its side of {limit} even if every missing outcome went the other way."
    arms = zip(point.events, (point.missing_treatment, point.missing_control), ("treated", "controls"), strict=True)
    counts = [f"{events:,} of the {missing:,} missing {arm}" for events, missing, arm in arms if missing]
    return f"The probability crosses {limit} if {' and '.join(counts)} had the event."


def _tipping(dossier: Dossier, point: TippingPoint) -> str:
    scale, limit = dossier.scale, wording.threshold(point.threshold)
    if scale.ratio:
        return _tipping_events(point)
    if point.shift == 0:
        return f"The probability crosses {limit} even if the missing patients did just as the rest of their arm."
    size = PLAUSIBLE_SHIFT * dossier.protocol.endpoint.planning_sd if point.shift is None else abs(point.shift)
    amount = wording.significant(size) + scale.units
    if point.shift is None:
        return f"No shift in the missing outcomes of up to {amount} takes the probability across {limit}."
    treated, controls = ("better", "worse") if point.shift > 0 else ("worse", "better")
    shifts = [f"the missing treated patients did {treated}"] if point.missing_treatment else []
    shifts += [f"the missing controls did {controls}"] if point.missing_control else []
    return f"The probability crosses {limit} if {' and '.join(shifts)} than the rest of their arm by {amount}."


def _crosscheck(dossier: Dossier) -> Iterator[Block]:
    if check := dossier.analysis.crosscheck:
        yield Paragraph(" ".join([wording.crosscheck(check), *(f"{difference}." for difference in check.differences)]))
    if errors := [result.numerical_error for result in dossier.evaluable if result.numerical_error]:
        yield Paragraph(
            f"Shared coefficients are integrated by seeded sampling, to a standard error of {max(errors):.4f}."
        )


def _design(dossier: Dossier) -> Iterator[Block]:
    evidence, state = dossier.protocol.calibration, dossier.protocol.calibration_state
    if evidence is None or state == "stale":
        why = "was edited after its calibration, which is stale" if evidence else "has not been calibrated"
        yield Paragraph(f"The design {why}, so its error rates and power are not known.")
        return
    whose = "in any subtrial" if evidence.error is ErrorRate.FAMILY else "in a subtrial"
    units = " on the log odds scale" if dossier.scale.ratio else dossier.scale.units
    yield Paragraph(
        f"The thresholds are calibrated to hold the risk of a wrong Go {whose} at {wording.threshold(evidence.alpha)}, "
        f"where a Go is wrong if the true benefit is {evidence.null:g}{units} or less. Each figure below is from "
        f"{evidence.trials:,} simulated trials."
    )
    rows = [
        [", ".join(f"{benefit:g}" for benefit in scenario), wording.probability(wrong)]
        for scenario, wrong in zip(evidence.scenarios, evidence.wrong_go, strict=False)
    ]
    yield Table("Simulated error rates", ["True benefit in each subtrial", "Wrong Go"], rows)
    if dossier.completed.look.repeats:
        yield Paragraph("Those rates are for a trial whose final look is taken once, and do not hold for this repeat.")
    if short_of_plan(dossier.protocol, dossier.analysis):
        yield Paragraph(
            "The design's power is not shown: it was simulated for the planned sizes, which this final look falls "
            "short of. The error rates above also assumed the planned sizes and looks."
        )
        return
    powers = zip(dossier.protocol.ids, evidence.power, evidence.power_without_borrowing, strict=False)
    rows = [[name, wording.probability(power), wording.probability(alone)] for name, power, alone in powers]
    caption = f"Simulated power of the whole trial as planned, if every true benefit is {evidence.target:g}{units}"
    yield Table(caption, ["Subtrial", "This design", "Calibrated without borrowing"], rows)
