"""A look's results, and whether they reproduce."""

from __future__ import annotations

from typing import TYPE_CHECKING

from monitor.cli.terminal import say, table, warn
from monitor.common.numbers import percent
from monitor.protocol.vocabulary import Method

if TYPE_CHECKING:
    from monitor.result_types.analysis import Analysis, CrossCheck, SubtrialResult
    from monitor.result_types.safety import Safety
    from monitor.trial.reproduce import Reproduction


def marked(final: bool, repeats: int | None) -> str:
    """What follows a look's number."""
    if repeats:
        return f" (final, a repeat of look {repeats})"
    return " (final)" if final else ""


def print_analysis(found: Analysis) -> None:
    from monitor.reports import wording

    say(f"Method {found.method}, {_margins(found)}; {_rules(found)}.")
    _print_estimates(found, "Recommendation", [_recommendation(one, found) for one in found.subtrials])
    for secondary in found.secondary:
        say()
        use = f"a Go needs it above {wording.threshold(secondary.go)}" if secondary.go else "for information"
        say(f"Secondary endpoint {secondary.id}, margin {secondary.margin:g}; {use}.")
        met = ["yes" if one.recommendation == "go" else "no" for one in secondary.subtrials]
        met = [
            "" if one.recommendation == "stopped" else text for one, text in zip(secondary.subtrials, met, strict=True)
        ]
        _print_estimates(
            found.of_endpoint(secondary), "Met" if secondary.go else "", met if secondary.go else [""] * len(met)
        )
    if spending := [one for one in found.subtrials if one.boundary]:
        say()
        spent = [
            (one.name, f"{one.information:.0%}", wording.threshold(one.threshold)) for one in spending if one.threshold
        ]
        table(("Subtrial", "Information", "Go above"), spent, numbers_from=1)
    if passed_over := [one.name for one in found.subtrials if _passed_over(one, found)]:
        say(f"Not judged at this look: {', '.join(passed_over)}.")
    if found.safety:
        _print_safety(found.safety)
    for note in found.notes:
        say(f"Note: {note}")
    if found.crosscheck and found.crosscheck.agrees:
        say(wording.crosscheck(found.crosscheck))


def _passed_over(result: SubtrialResult, found: Analysis) -> bool:
    return result.recommendation == "continue" and not result.judged and any(one.judged for one in found.subtrials)


def _recommendation(result: SubtrialResult, found: Analysis) -> str:
    from monitor.reports import wording

    words = wording.NOT_JUDGED if _passed_over(result, found) else wording.advice(result.recommendation)
    if result.efficacy:
        words += f" (on efficacy: {wording.advice(result.efficacy)})"
    if result.withheld_by:
        words += f" (Go withheld by {', '.join(result.withheld_by)})"
    return words


def _print_estimates(found: Analysis, verdict: str, verdicts: list[str]) -> None:
    from monitor.endpoints.effects import EffectFormat
    from monitor.reports import wording

    scale = EffectFormat.of(found)
    _print_references(found)
    rows = [
        (
            one.name,
            words,
            wording.probability(one.probability, one.thresholds),
            scale.estimate(one),
            scale.estimate(one.methods.get(Method.NONE)),
            f"{one.events_treatment} of {one.n_treatment}" if scale.rates else f"{one.n_treatment} / {one.n_control}",
        )
        for one, words in zip(found.subtrials, verdicts, strict=True)
    ]
    patients = "With the event" if scale.rates else "Treated / control"
    head = ("Subtrial", verdict, "Probability", f"{scale.short_name} (95%)", "Stand-alone", patients)
    if any(one.events is not None for one in found.subtrials):
        events = [f"{one.events_treatment} / {one.events_control}" for one in found.subtrials]
        table((*head, "Events"), [(*row, cell) for row, cell in zip(rows, events, strict=True)], numbers_from=2)
    else:
        table(head, rows, numbers_from=2)


def _print_references(found: Analysis) -> None:
    """A margin is a log odds ratio. Beside the rate that it implies, one that was meant as a rate shows itself."""
    subtrials: dict[str, list[str]] = {}
    for one in found.subtrials:
        if one.reference_rate is None or one.rate_to_beat is None:
            continue
        rates = f"Reference rate {percent(one.reference_rate)}, rate to beat {percent(one.rate_to_beat)}"
        if one.margin:
            rates += f" (the margin, {one.margin:g}, is a log odds ratio)"
        subtrials.setdefault(rates, []).append(one.id)
    for rates, names in subtrials.items():
        say(f"{rates}." if len(subtrials) == 1 else f"{rates}: {', '.join(names)}.")


def _print_safety(safety: Safety) -> None:
    counts = [(arm.deaths, arm.serious, arm.any, arm.withdrawn) for arm in safety.arms]
    if all(count is None for row in counts for count in row) and not safety.checks:
        return
    say()
    rows = [
        (arm.arm, arm.patients, *("not supplied" if count is None else count for count in row))
        for arm, row in zip(safety.arms, counts, strict=True)
    ]
    table(("Arm", "Patients", "Died", "Serious event", "Any event", "Withdrew"), rows, numbers_from=1)
    if safety.deaths_without_arm:
        say(f"Deaths among patients with no known arm: {safety.deaths_without_arm}")
    for check in safety.checks:
        rule = f"Safety rule {check.rule}" + (f", for dose {check.dose}," if check.dose else "")
        if check.crossed:
            say(f"{rule} is CROSSED {f'in {check.subtrial}' if check.subtrial else 'overall'}.")
        elif check.probability is None and check.subtrial is None:
            say(f"{rule} could not be judged, for want of data.")


def _margins(found: Analysis) -> str:
    margins = [f"{one.margin:g}" for one in found.subtrials]
    return f"margin {margins[0]}" if len(set(margins)) == 1 else f"margins {', '.join(margins)}"


def _rules(found: Analysis) -> str:
    from monitor.reports.wording import rule_in_words

    own = [one for one in found.subtrials if one.judged and one.thresholds.as_planned != found.thresholds]
    rules = [f"for {one.name}, {rule_in_words(one.thresholds) or 'no thresholds'}" for one in own]
    if found.thresholds.apply:
        gos = [one.threshold for one in found.subtrials if one.threshold and one not in own]
        rules.insert(0, rule_in_words(found.thresholds, gos))
    return "; ".join(rules) or "no thresholds"


def print_alarms(warnings: tuple[str, ...], check: CrossCheck | None) -> None:
    """On standard error, so that they are seen with --json too."""
    from monitor.reports import wording

    for warning in warnings:
        warn(f"WARNING: {warning}")
    if check and not check.agrees:
        warn(" ".join([f"WARNING: {wording.crosscheck(check)}", *(f"{name}." for name in check.differences)]))


def print_reproduction(found: Reproduction) -> None:
    from monitor.reports import wording

    if found.differences:
        say(f"Look {found.look} does NOT reproduce:")
    elif found.same_software:
        say(f"Look {found.look} reproduces.")
    else:
        say(f"Look {found.look} reproduces, to the stated accuracy, on other software versions.")
    for difference in found.differences:
        say(f"  {difference}")
    if found.borderline:
        say(
            "It is borderline: a probability lies so near its threshold that this run puts it on the other side. "
            "The stored recommendation stands. `audit list --closed` says where."
        )
    if found.crosscheck and found.crosscheck.agrees:
        say(wording.crosscheck(found.crosscheck))
