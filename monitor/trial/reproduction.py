"""Rebuilding a look's data cut, rerunning it, and comparing."""

from collections.abc import Iterator
from dataclasses import dataclass

from monitor.protocol.results import CrossCheck, Estimate, SubtrialResult
from monitor.protocol.vocabulary import Act
from monitor.store.verify import trail_problems
from monitor.trial.compute import compute_look, frozen_at, software_versions
from monitor.trial.folder import Trial, reading, writing

# For probabilities, and for effects in posterior SDs. The same software may differ only by a processor's rounding;
# other software by the accuracy that docs/method.md states.
_ROUNDING = (1e-5, 1e-5)
_STATED_ACCURACY, _STATED_SAMPLED_ACCURACY = (0.002, 0.01), (0.005, 0.03)


@dataclass(frozen=True)
class Reproduction:
    """`differences` names what differs without giving a value, so reproducing does not unblind."""

    look: int
    ok: bool
    differences: tuple[str, ...]
    same_software: bool
    crosscheck: CrossCheck | None


def reproduce(trial: Trial, look: int | None = None, *, crosscheck: bool = False) -> Reproduction:
    """Recompute a look, by default the latest, from the records and the protocol version of its data cut."""
    with reading(trial) as log:
        completed = log.completed_look(look)
        frozen, problems = frozen_at(log, completed.look), trail_problems(log.connection)
    same_software, again = completed.software == software_versions(), None
    differences = list(map(str, problems))
    if not problems:
        again = compute_look(completed.look, frozen, crosscheck=crosscheck)
        sampled = frozen.protocol.endpoint.binary or frozen.protocol.model.coefficients == "shared"
        tolerances = _ROUNDING if same_software else _STATED_SAMPLED_ACCURACY if sampled else _STATED_ACCURACY
        for stored, fresh in zip(completed.analysis.subtrials, again.subtrials, strict=True):
            differences += (f"{stored.id}: {name}" for name in _differing(stored, fresh, *tolerances))
    check = again.crosscheck if again else None
    with writing(trial) as log:
        log.append(
            Act.REPRODUCTION, {"look": completed.number, "agrees": not differences, "software": software_versions()}
        )
        if check and not check.agrees:
            log.append(Act.WARNING, {"look": completed.look.key, "message": check.message})
    ok = not differences and (check is None or check.agrees)
    return Reproduction(completed.number, ok, tuple(differences), same_software, check)


def _differing(stored: SubtrialResult, fresh: SubtrialResult, absolute: float, in_sds: float) -> Iterator[str]:
    def apart(one: float | None, other: float | None, tolerance: float) -> bool:
        return one != other if one is None or other is None else not abs(one - other) <= tolerance

    yield from (
        name for name in ("n_treatment", "n_control", "recommendation") if getattr(stored, name) != getattr(fresh, name)
    )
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
    if point := stored.tipping_point:
        shift, events = (again.shift, again.events) if (again := fresh.tipping_point) else (None, None)
        tolerance = 100 * in_sds * (stored.sd or 0) + 1e-3 * abs(point.shift or 0)
        if point.events != events or apart(point.shift, shift, tolerance):
            yield "tipping point"
