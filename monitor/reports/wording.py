"""Numbers and recommendations in the words that readers see."""

import math
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal

from monitor.common.numbers import NOTHING
from monitor.protocol.plan import Protocol
from monitor.protocol.rule import Thresholds
from monitor.protocol.vocabulary import Method, Recommendation, Verdict
from monitor.result_types.analysis import CrossCheck
from monitor.result_types.looks import Look

METHOD_NAMES = {
    Method.DISCREPANCY: "Discrepancy",
    Method.NONE: "No borrowing",
    Method.HIERARCHICAL: "Hierarchical",
    Method.EXNEX: "EXNEX",
}
_MOST_DECIMALS = 17
_MOST_WRITTEN_DECIMALS = 10  # of a percentage. A threshold with more was computed, and not written by anybody.
_HIGHEST_SHOWN = Decimal("99.999999")
_MOST_IN_A_TITLE = 3
_SHORT_CODE = 2  # characters: too few to be a name

NOT_JUDGED = "Not judged"  # in place of Continue, at a look that is for other subtrials


def advice(word: Recommendation | Verdict) -> str:
    if word is Verdict.STOP_FOR_SAFETY:
        return "Stop for safety"
    return "Not evaluable" if word is Recommendation.NOT_EVALUABLE else word.capitalize()


def slashed(counts: Iterable[int]) -> str:
    """One count for each arm, as "12 / 11"."""
    return " / ".join(f"{count:,}" for count in counts)


def threshold(value: float) -> str:
    """Exactly as the protocol has it; or, from a spending function, rounded, though never to 100%."""
    exact = _percentage(value)
    if _is_computed(exact) and exact > _HIGHEST_SHOWN:
        return f"{_HIGHEST_SHOWN}+%"
    return f"{_as_shown(exact):f}%"


def _percentage(value: float) -> Decimal:
    return (Decimal(repr(value)) * 100).normalize()


def _decimals(percentage: Decimal) -> int:
    return -int(percentage.as_tuple().exponent)


def _is_computed(limit: Decimal) -> bool:
    return _decimals(limit) > _MOST_WRITTEN_DECIMALS


def _as_shown(limit: Decimal) -> Decimal:
    """A computed threshold has two decimals, or enough for two figures of its distance from 100%."""
    if not _is_computed(limit):
        return limit
    return limit.quantize(Decimal(1).scaleb(min(-2, (100 - limit).adjusted() - 1)))


def probability(value: float | None, thresholds: Thresholds | None = None) -> str:
    """Never 0% or 100%, to its thresholds' precision, and with more digits if those leave it on the wrong side."""
    if value is None:
        return NOTHING
    exact = Decimal(repr(value)) * 100
    in_force = (thresholds.go, thresholds.no_go) if thresholds else ()
    limits = [_percentage(one) for one in in_force if one]
    as_precise = max([1, *(_decimals(limit) for limit in limits if not _is_computed(limit))])
    # The reader compares it with the rounded threshold. Between that and the true one, any digits would mislead.
    for limit in limits:
        if exact.compare(_as_shown(limit)) != exact.compare(limit) and limit <= _HIGHEST_SHOWN:
            return f"just {'over' if exact > limit else 'under'} {_as_shown(limit):f}%"
    limits += [_as_shown(limit) for limit in limits if exact.compare(_as_shown(limit)) == exact.compare(limit)]
    for decimals in range(as_precise, max(as_precise + 1, _MOST_DECIMALS)):
        step = Decimal(1).scaleb(-decimals)
        if exact > 100 - step:
            if all(limit <= 100 - step for limit in limits):
                return f">{100 - step:f}%"
        elif exact < step:
            if all(limit >= step for limit in limits):
                return f"<{step:f}%"
        elif all(exact.quantize(step).compare(limit) == exact.compare(limit) for limit in limits):
            return f"{exact.quantize(step):f}%"
    return f"{exact:f}%"


def rate(value: float, error: float, trials: int) -> str:
    """A simulated chance with its Monte Carlo standard error; or, if it never or always happened, its 95% bound."""
    if error:
        decimals = 1 if error >= 0.001 else 2
        return f"{probability(value)} ± {100 * error:.{decimals}f}"
    # The exact binomial bound for no event in n trials, 1 - 0.05^(1/n) (Clopper and Pearson 1934), rounded up.
    bound = math.ceil(1000 * (1 - 0.05 ** (1 / max(trials, 1)))) / 10
    return f">{100 - bound:.1f}%" if value else f"<{bound:.1f}%"


def day(value: date) -> str:
    return f"{value.day} {value:%B %Y}"


def short_day(value: date | None) -> str:
    return f"{value.day} {value:%b %Y}" if value else "not given"


def treatment(protocol: Protocol) -> str:
    """What the trial tests, and against what. Without a name in the protocol, the files' codes stand in."""

    def called(codes: tuple[str, ...]) -> str:
        return " or ".join(f"arm {code}" if len(code) <= _SHORT_CODE else code for code in codes)

    if protocol.arms.doses:
        doses = listed(f"{dose} ({called(codes)})" for dose, codes in protocol.arms.doses.items())
        named = f"{protocol.trial.treatment} at " if protocol.trial.treatment else ""
        noun = "doses" if len(protocol.doses) > 1 else "dose"
        return f"{named}{noun} {doses}, against {called(protocol.arms.control)}"
    name = protocol.trial.treatment or called(protocol.arms.treatment)
    if protocol.trial.treatment and protocol.arms.other:
        # Another arm may well be another dose of it.
        name += f" ({called(protocol.arms.treatment)})"
    if protocol.randomised:
        return f"{name}, against {called(protocol.arms.control)}"
    return f"{name}, given to every patient" if name else "a single arm; the protocol does not name its treatment"


def of_dose(dose: str | None, text: str) -> str:
    return text if dose is None else f"Dose {dose}: {text}"


def role(go: float | None) -> str:
    """Of a secondary endpoint with this threshold."""
    return "required for a Go" if go else "for information"


def moment(value: datetime, protocol: Protocol) -> str:
    local = value.astimezone(protocol.zone)
    return f"{local.day} {local:%b %Y, %H:%M %Z}"


def cut_off(look: Look, protocol: Protocol) -> date:
    return look.day or look.cut_at.astimezone(protocol.zone).date()


def look_title(number: int, look: Look) -> str:
    if look.repeats:
        return f"Look {number} (final, a repeat of look {look.repeats})"
    if not look.for_whole_trial:
        return f"Look {number} ({_own_looks(look)})"
    if look.thresholds.final:
        kind = "final"
    elif look.fills_plan:
        kind = "interim"
    else:
        kind = "unplanned"
    return f"Look {number} ({kind})"


def _own_looks(look: Look) -> str:
    """Such as "interim for lung; final for skin"."""
    parts = []
    for kind, final in (("interim", False), ("final", True)):
        if names := [name for name, rule in look.own_thresholds.items() if rule.final == final]:
            parts.append(f"{kind} for {listed(names) if len(names) <= _MOST_IN_A_TITLE else f'{len(names)} subtrials'}")
    return "; ".join(parts)


def rule_in_words(rule: Thresholds, gos: Sequence[float] = ()) -> str:
    """Where the rule spends, `gos` are the thresholds of the subtrials that it judged."""
    gos = [rule.go] if rule.go else gos
    parts = []
    if gos:
        lowest = threshold(min(gos))
        highest = threshold(max(gos))
        own = f"each subtrial's own threshold ({lowest} to {highest}, by its information)"
        parts.append(f"Go above {lowest if lowest == highest else own}")
    elif rule.spends:
        parts.append("Go above a threshold that follows information")
    if rule.no_go:
        outranked = any(go < rule.no_go for go in gos)
        parts.append(f"{'failing that ' if outranked else ''}No-go below {threshold(rule.no_go)}")
    return ", ".join(parts)


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def divided_among(states: Iterable[str]) -> str:
    """A note for a table whose columns would otherwise seem to count some patients twice."""
    return f"The analysed are divided among these columns: {'; '.join(states).lower()}."


def crosscheck(check: CrossCheck) -> str:
    if check.r_hat is None or check.effective_sample_size is None:
        return check.message
    return (
        f"{check.message} R-hat {check.r_hat:.3f}, effective sample size {check.effective_sample_size:,.0f}, "
        f"divergences {check.divergences}."
    )
