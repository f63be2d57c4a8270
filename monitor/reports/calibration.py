"""What a calibration holds and what it does not, for the terminal, the design report and the closed report alike."""

import math
from collections.abc import Iterator, Sequence
from operator import sub
from statistics import fmean

from monitor.common.phrasing import option
from monitor.common.proportions import rate_error
from monitor.common.tables import Table
from monitor.endpoints.kinds import kind_of, wording_of
from monitor.protocol.comparisons import borrows, comparison_names, comparisons_of
from monitor.protocol.plan import Evidence, Protocol
from monitor.protocol.views import of_endpoint
from monitor.protocol.vocabulary import Control, ErrorRate
from monitor.reports import wording
from monitor.reports.characteristics import true_everywhere, true_values
from monitor.result_types.characteristics import Calibration

_NOTICEABLE = 0.02  # a difference in power


def _rate(value: float, trials: int) -> str:
    return wording.rate(value, rate_error(value, trials), trials)


def promise(protocol: Protocol, evidence: Evidence) -> str:
    """Alpha, with the limits that must stand wherever it does."""
    noun = wording_of(protocol).benefits
    whose = "in any subtrial" if evidence.error is ErrorRate.FAMILY else "in a subtrial"
    if protocol.arms.doses:
        whose = f"for any dose {whose}"
    sentences = [
        f"The thresholds are calibrated to hold the risk of a wrong Go {whose} at {wording.threshold(evidence.alpha)}, "
        f"where a Go is wrong if the true {noun} is {true_everywhere(protocol, evidence.null)} or worse."
    ]
    if evidence.max_benefit is None:
        sentences.append(
            "They come from a narrower search than is made now, of the scenarios listed alone. The risk may be much "
            "higher in others; calibrate again to find out."
        )
    elif evidence.control is Control.GLOBAL:
        sentences.append("That holds only where no subtrial works, and in any scenario that was asked for.")
    elif len(protocol.ids) > 1:
        limit = true_everywhere(protocol, evidence.max_benefit)
        sentences.append(f"That holds in the worst scenario found with true {noun}s no better than {limit}.")
    if evidence.covered and (assumption := kind_of(protocol).assumption()):
        sentences.append(f"It assumes a {assumption.noun} of {' or '.join(f'{one:g}' for one in evidence.covered)}.")
    if protocol.required:
        sentences.append("It is about the primary endpoint, and holds whatever the treatment does to a required one.")
    return " ".join(sentences)


def cautions(protocol: Protocol, evidence: Evidence, *, advise: bool = False) -> Iterator[str]:
    """Where alpha alone would mislead. With `advise`, also what the statistician can do about it."""
    alpha = wording.threshold(evidence.alpha)
    noun = wording_of(protocol).benefits
    margin = max(one.margin for one in comparisons_of(protocol))
    if evidence.null < margin:
        at_margin = evidence.go_at_margin
        often = "more often; how often was not measured" if at_margin is None else f"up to {at_margin:.0%} of the time"
        advice = f" To guard the margin, set decision.null, or give {option('null')} {margin:g}." if advise else ""
        who = "A subtrial just at the margin"
        if evidence.error is ErrorRate.FAMILY and len(protocol.ids) > 1:
            who = "Of subtrials just at the margin, at least one"
        yield (
            f"The {alpha} risk of a wrong Go is for a true {noun} of {true_everywhere(protocol, evidence.null)}, "
            f"which is short of the margin. {who} gets a Go {often}.{advice}"
        )
    if evidence.max_benefit is None:
        return
    limit = true_everywhere(protocol, evidence.max_benefit)
    if evidence.control is Control.GLOBAL and len(protocol.ids) > 1:
        yield (
            f"The {alpha} risk of a wrong Go holds where no subtrial works. Where others do, with true {noun}s no "
            f"better than {limit}, it reaches {wording.probability(max(evidence.wrong_go))}."
        )
    if evidence.still_rising:
        advice = f" If more is credible, raise {option('max_benefit')}." if advise else ""
        yield (
            f"The risk of a wrong Go was still rising at the calibration's limit. It is higher than stated if another "
            f"subtrial's true {noun} is better than {limit}.{advice}"
        )
    if borrows(protocol) and max(evidence.targets or [evidence.target]) > evidence.max_benefit:
        advice = f" To cover it, raise {option('max_benefit')}." if advise else ""
        yield (
            f"The {noun} that the trial hopes for is better than the calibration's limit, {limit}. The risk of a wrong "
            f"Go was not searched for where other subtrials work that well.{advice}"
        )


def no_longer_held(protocol: Protocol, evidence: Evidence) -> Iterator[str]:
    """What the protocol's stored calibration held and this one does not: options are not carried over."""
    earlier = protocol.calibration
    if earlier is None:
        return
    options = []
    if earlier.error is ErrorRate.FAMILY and evidence.error is not ErrorRate.FAMILY:
        options.append(f"{option('error')} family")
    if borrows(protocol) and earlier.null == evidence.null:
        before = earlier.max_benefit
        now = evidence.max_benefit
        if before is not None and now is not None and before > now:
            options.append(f"{option('max_benefit')} {before:g}")
    if assumption := kind_of(protocol).assumption():
        # The first was the planned one, which the user may have changed on purpose.
        dropped = [value for value in earlier.covered[1:] if value not in evidence.covered]
        options += [f"{option(assumption.key)} {value:g}" for value in dropped]
    if options:
        yield (
            f"The protocol's earlier calibration had {wording.listed(options)}, and this one does not. "
            "Options are not carried over, so give them again to hold as much."
        )


def error_tables(protocol: Protocol, evidence: Evidence) -> Iterator[Table]:
    assumption = kind_of(protocol).assumption() if evidence.assumed else None
    rows = [
        [true_values(protocol, scenario), _rate(wrong, evidence.trials)]
        for scenario, wrong in zip(evidence.scenarios, evidence.wrong_go, strict=False)
    ]
    head = [f"True {wording_of(protocol).benefits} in each subtrial", "Wrong Go"]
    if assumption:
        head.insert(1, assumption.noun[0].upper() + assumption.noun[1:])
        for row, assumed in zip(rows, evidence.assumed, strict=False):
            row.insert(1, f"{assumed:g}")
    which = "" if evidence.control is None else "The global null, the worst that the search found, and any asked for. "
    note = f"{which}{evidence.trials:,} fresh trials each, ignoring No-go rules; ± is one Monte Carlo standard error."
    yield Table("Simulated error rates", head, rows, note)
    if evidence.side_trials and evidence.go_at_margin is not None:
        at_null = all(one.margin == evidence.null for one in comparisons_of(protocol))
        trials = evidence.trials if at_null else evidence.side_trials
        facts = [["A Go, where the benefit is just the margin", _rate(evidence.go_at_margin, trials)]]
        for value, wrong in zip(evidence.stress, evidence.stress_wrong_go, strict=False):
            noun = assumption.noun if assumption else "assumption"
            facts.append([f"A wrong Go, if the {noun} is really {value:.3g}", _rate(wrong, evidence.side_trials)])
        if evidence.coverage is not None:
            facts.append(["The 95% interval covers the truth, at least", _rate(evidence.coverage, evidence.trials)])
        note = "Each is the worst found. Coverage is at the look that ends a subtrial, in the scenarios above."
        yield Table("What alpha does not say", ["Event", "Chance"], facts, note)


def _powers(evidence: Evidence) -> list[tuple[int, Sequence[float], Sequence[float]]]:
    """How many subtrials work, then each one's power with this design and without borrowing."""
    cases = zip(evidence.working, evidence.power_by_working, evidence.power_by_working_without_borrowing, strict=False)
    return list(cases) or [(len(evidence.power), evidence.power, evidence.power_without_borrowing)]


def _working(protocol: Protocol, count: int) -> str:
    total = len(protocol.ids)
    return "all work" if count == total else f"{count} of {total} {'works' if count == 1 else 'work'}"


def power_table(protocol: Protocol, evidence: Evidence) -> Table:
    rows = []
    for working, own, alone in _powers(evidence):
        trials = evidence.trials if working == len(protocol.ids) else evidence.side_trials or evidence.trials
        for name, *powers in zip(comparison_names(protocol), own, alone, strict=False):
            label = f"{name}, when {_working(protocol, working)}" if len(protocol.ids) > 1 else name
            rows.append([label, *(_rate(power, trials) for power in powers[: 1 + borrows(protocol)])])
    target = true_everywhere(protocol, evidence.targets or evidence.target)
    caption = f"Simulated power of the whole trial as planned, at a true {wording_of(protocol).benefits} of {target}"
    head = ["Subtrial", "This design", *(["Calibrated without borrowing"] if borrows(protocol) else [])]
    note = "Subtrials that do not work are at the null." if len(evidence.working) > 1 else ""
    if borrows(protocol) and not evidence.working:
        note = "Only the case in which all work was simulated, and it is the one that favours borrowing."
    for secondary, benefit in zip(protocol.required, evidence.secondary_targets, strict=False):
        view = of_endpoint(protocol, secondary)
        assumed = f"a true {wording_of(view).benefits} of {true_everywhere(view, benefit)}"
        note += f" A Go also needs {secondary.id}, at {assumed}."
    return Table(caption, head, rows, note.strip())


def worth_of_borrowing(protocol: Protocol, evidence: Evidence) -> str:
    """When borrowing helps this design and when it costs, at one error rate; nothing where it does not borrow."""
    if not borrows(protocol):
        return ""
    sentences = []
    for working, own, alone in _powers(evidence):
        gain = fmean(own) - fmean(alone)
        # Nor is a difference claimed that is within twice its Monte Carlo error, which is at most this.
        noticeable = max(_NOTICEABLE, math.sqrt(2 / (evidence.side_trials or evidence.trials) / len(own)))
        verdict = "helps" if gain > 0 else "costs"
        if abs(gain) < _NOTICEABLE:
            verdict = "changes little"
        elif abs(gain) < noticeable:
            verdict = "makes no difference beyond simulation error"
        figures = f"mean power {fmean(own):.0%}, against {fmean(alone):.0%}"
        # A mean can hide that one subtrial loses much.
        loss, name, power = max(zip(map(sub, alone, own), comparison_names(protocol), own, strict=False))
        if loss > noticeable * math.sqrt(len(own)) / 2 + max(0.0, -gain):
            figures += f"; but {name} has {power:.0%}, against {power + loss:.0%}"
        sentences.append(f"When {_working(protocol, working)}, borrowing {verdict}: {figures}.")
    return " ".join([*sentences, "Each is against a design without borrowing, calibrated in the same way."])


def _threshold(go: float) -> str:
    return f"{go:.6f}" if go < 0.9999995 else ">0.999999"


def threshold_table(protocol: Protocol, found: Calibration) -> Table:
    rows = [
        [look, _threshold(go), f"{z:.3f}", _threshold(alone)]
        for look, go, z, alone in zip(found.looks, found.go, found.z, found.go_without_borrowing, strict=True)
    ]
    note = f"{found.searched:,} null scenarios were tried."
    if found.nominal_alpha:
        note += (
            f" The spending function's nominal_alpha is {found.nominal_alpha:g}. These are its thresholds at the mean "
            "information; each subtrial's will follow its own."
        )
    columns = 4 if borrows(protocol) else 3
    head = ["Look", "Go above", "z", "Without borrowing"]
    return Table(f"Go thresholds ({found.shape})", head[:columns], [row[:columns] for row in rows], note)
