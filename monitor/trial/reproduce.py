"""Rebuilding a look's data cut, rerunning it, and comparing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from monitor.access.handle import Trial, reading, require, writing
from monitor.access.principal import Right
from monitor.endpoints.kinds import kind_of
from monitor.protocol.plan import Protocol, Secondary
from monitor.protocol.views import every_endpoint, of_endpoint
from monitor.protocol.vocabulary import Act, Recommendation
from monitor.result_types.analysis import Analysis, CrossCheck, Estimate, SubtrialResult
from monitor.result_types.safety import Safety
from monitor.service.look_analysis import compute_look, data_of, software_versions
from monitor.store.verify import trail_problems

# For probabilities, and for effects in posterior SDs. The same software may differ only by a processor's rounding;
# other software by the accuracy that docs/method.md states.
_ROUNDING = (1e-5, 1e-5)
_STATED_ACCURACY = (0.002, 0.01)
_STATED_SAMPLED_ACCURACY = (0.005, 0.03)
_FOLLOW_THE_SIDE = ("recommendation", "tipping point", "influence")  # of the threshold that a probability is on


@dataclass(frozen=True)
class Reproduction:
    """`differences` names what differs without giving a value, so reproducing does not unblind.

    `borderline` says that a probability agrees, yet falls on the other side of a threshold. Whose it is is closed.
    """

    look: int
    ok: bool
    differences: tuple[str, ...]
    same_software: bool
    crosscheck: CrossCheck | None
    borderline: bool = False


def reproduce(trial: Trial, look: int | None = None, *, crosscheck: bool = False) -> Reproduction:
    """Recompute a look, by default the latest, from the records and the protocol version of its data cut."""
    require(trial, Right.READ_TRAIL)
    with reading(trial) as log:
        completed = log.completed_look(look)
        data = data_of(log, completed.look)
        problems = trail_problems(log.connection)
    same_software = completed.software == software_versions()
    again = None
    differences = list(map(str, problems))
    borderline = []
    if not problems:
        # A prediction stored by the first release made no allowance for dropout.
        predicted = [one.predictive for one in completed.analysis.subtrials if one.predictive]
        data = replace(data, predicts_dropout=all(one.dropout for one in predicted))
        again = compute_look(completed.look, data, crosscheck=crosscheck)
        for secondary, stored, fresh in _pairs(data.protocol, completed.analysis, again):
            sampled = kind_of(of_endpoint(data.protocol, secondary)).statistics().is_sampled()
            stated = _STATED_SAMPLED_ACCURACY if sampled else _STATED_ACCURACY
            differing = list(_differing(stored, fresh, *(_ROUNDING if same_software else stated)))
            whose = f"{stored.name}, {secondary.id}" if secondary else stored.name
            if _straddles(stored, fresh) and "probability" not in differing:
                borderline.append(whose)
                differing = [name for name in differing if name not in _FOLLOW_THE_SIDE]
            differences += (f"{whose}: {name}" for name in differing)
        if completed.analysis.safety and _counted(completed.analysis.safety) != _counted(again.safety):
            differences.append("safety")
    check = again.crosscheck if again else None
    with writing(trial) as log:
        content = {"look": completed.number, "agrees": not differences, "software": software_versions()}
        log.append(Act.REPRODUCTION, content, closed={"borderline": borderline})
        if check and not check.agrees:
            log.append(Act.WARNING, {"look": completed.look.key, "message": check.message})
    ok = not differences and (check is None or check.agrees)
    return Reproduction(completed.number, ok, tuple(differences), same_software, check, bool(borderline))


def _pairs(
    protocol: Protocol, stored: Analysis, fresh: Analysis
) -> Iterator[tuple[Secondary | None, SubtrialResult, SubtrialResult]]:
    """Each comparison's two results, with its endpoint."""
    before, now = ([one.subtrials, *(other.subtrials for other in one.secondary)] for one in (stored, fresh))
    for secondary, *results in zip(every_endpoint(protocol), before, now, strict=True):
        for pair in zip(results[0], results[1], strict=True):
            yield (secondary, *pair)


def _counted(safety: Safety | None) -> object:
    """All of it but the probabilities, which follow from these counts."""
    return safety and (safety.arms, [replace(check, probability=None) for check in safety.checks])


def _straddles(stored: SubtrialResult, fresh: SubtrialResult) -> bool:
    """Whether a threshold lies between the two probabilities of a subtrial that the rule judged."""
    if stored.probability is None or fresh.probability is None or stored.recommendation is Recommendation.STOPPED:
        return False
    rule = stored.thresholds
    across_go = rule.go is not None and (stored.probability > rule.go) != (fresh.probability > rule.go)
    across_no_go = rule.no_go is not None and (stored.probability < rule.no_go) != (fresh.probability < rule.no_go)
    return across_go or across_no_go


def _differing(stored: SubtrialResult, fresh: SubtrialResult, absolute: float, in_sds: float) -> Iterator[str]:
    def apart(one: float | None, other: float | None, tolerance: float) -> bool:
        return one != other if one is None or other is None else not abs(one - other) <= tolerance

    yield from (
        name for name in ("n_treatment", "n_control", "recommendation") if getattr(stored, name) != getattr(fresh, name)
    )
    if apart(stored.threshold, fresh.threshold, _ROUNDING[0]):
        yield "threshold"
    estimates: list[tuple[str, Estimate | SubtrialResult, Estimate | SubtrialResult | None]] = [
        ("", stored, fresh),
        *((f" ({m})", one, fresh.methods.get(m)) for m, one in stored.methods.items()),
    ]
    for label, one, other in estimates:
        effect = in_sds * (one.sd or 0)
        tolerances = {"mean": effect, "sd": effect, "lower": 2 * effect, "upper": 2 * effect, "probability": absolute}
        for name, tolerance in tolerances.items():
            if apart(getattr(one, name), getattr(other, name, None), tolerance):
                yield name + label
    for name, factor in {"distances": 1, "weights": 2.5, "probability_by_s0": 1, "probability_without": 1}.items():
        if any(
            apart(value, getattr(fresh, name).get(key), factor * absolute)
            for key, value in getattr(stored, name).items()
        ):
            yield name
    if predicted := stored.predictive:
        # Other software may draw other random numbers from the same seed.
        noise = 0 if absolute == _ROUNDING[0] else 6 * predicted.monte_carlo_error + 4 / predicted.draws
        if apart(
            predicted.probability,
            fresh.predictive.probability if fresh.predictive else None,
            1 / predicted.draws + noise,
        ):
            yield "predictive probability"
    # One that counted filled-in outcomes as observed is another quantity, which is no longer computed.
    if (point := stored.tipping_point) and not point.adds_information:
        shift, events = (again.shift, again.events) if (again := fresh.tipping_point) else (None, None)
        tolerance = 100 * in_sds * (stored.sd or 0) + 1e-3 * abs(point.shift or 0)
        if point.events != events or apart(point.shift, shift, tolerance):
            yield "tipping point"
    if stored.influence is not None and _influence_differs(stored, fresh, absolute):
        yield "influence"


def _influence_differs(stored: SubtrialResult, fresh: SubtrialResult, tolerance: float) -> bool:
    """A patient may be named by one run alone, if the probability without them is within rounding of a threshold."""
    before = {one.patient: one.probability for one in stored.influence or ()}
    now = {one.patient: one.probability for one in fresh.influence or ()}

    def near(one: float | None, other: float | None) -> bool:
        return one is not None and other is not None and abs(one - other) <= tolerance

    for patient, probability in (before | now).items():
        if patient in before and patient in now:
            agrees = before[patient] == probability or near(before[patient], probability)
        else:
            agrees = near(probability, stored.thresholds.go) or near(probability, stored.thresholds.no_go)
        if not agrees:
            return True
    return False
