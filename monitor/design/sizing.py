"""The smallest sizes at which a calibrated design has the power asked for."""

import math
from dataclasses import dataclass, replace
from itertools import chain
from statistics import NormalDist
from typing import Any, NoReturn

import tomlkit

from monitor.common.errors import Refused, refusal
from monitor.common.limits import SUBTRIAL_SIZE
from monitor.common.phrasing import option
from monitor.design.batches import Workers
from monitor.design.boundaries import with_limits
from monitor.design.calibration import with_evidence
from monitor.design.goal import Goal, Stream
from monitor.design.power import when_working
from monitor.design.request import with_shape
from monitor.design.search import Search, Tuned
from monitor.endpoints.kinds import kind_of
from monitor.protocol.parse import parse_protocol
from monitor.protocol.plan import Protocol
from monitor.protocol.views import comparison_share
from monitor.result_types.characteristics import Sizing

_NORMAL = NormalDist()
_ROUGH_ROUNDS = 2
_MOST_ROUNDS = 12
_MOST_GROWTH = 2.5  # in one round
_TOO_MANY = 20  # times what a subtrial would need by itself
_NEAR_ENOUGH = 0.01  # A share of the size that is well within the simulation's own error.


def resized(text: str, smallest: int) -> str:
    """The protocol with its smallest subtrial of this size, and the others and its counts in proportion."""
    document: Any = tomlkit.parse(text)
    subtrials = document["subtrials"]
    scale = smallest / min(subtrial["size"] for subtrial in subtrials)

    def scale_in(table: Any, key: str) -> None:
        table[key] = max(1, round(table[key] * scale))

    for subtrial in subtrials:
        for key in {"size", "events"} & subtrial.keys():
            scale_in(subtrial, key)
    for look in document.get("looks", []):
        for key in ("outcomes", "enrolled", "outcomes_each", "per_subtrial", "events"):
            if isinstance(look.get(key), dict):
                for name in list(look[key]):
                    scale_in(look[key], name)
            elif key in look:
                scale_in(look, key)
    return tomlkit.dumps(document)


@dataclass(frozen=True)
class _Attempt:
    protocol: Protocol
    search: Search
    tuned: Tuned
    power: float


class Sizer:
    """Sizes are counted in steps of the smallest subtrial: a patient an arm where arms are equal, else one."""

    def __init__(self, workers: Workers, text: str, goal: Goal, power: float, working: int) -> None:
        self._workers = workers
        self._text = text
        self._goal = goal
        self._power = power
        self._working = working
        protocol = parse_protocol(text)
        self._step = len(protocol.doses) + 1 if protocol.randomised and protocol.simulation.allocation == 1 else 1
        # n = ((z_alpha + z_power) SE(1) / effect)^2, the usual formula for one subtrial and one look.
        effect = min(goal.targets) - goal.null
        standard_error = kind_of(protocol).statistics().standard_error(1)
        self._first_guess = (
            (self._z_sum(power) * standard_error / effect) ** 2 / comparison_share(protocol) / self._step
        )
        # Even pooled with all the others it would be too large, and simulating such sizes takes hours.
        if self._first_guess * min(protocol.sizes) / sum(protocol.sizes) > self._largest_allowed(protocol):
            message = f"is so near the null that it needs over {SUBTRIAL_SIZE:,} patients in a subtrial. Raise it."
            raise refusal(option("target"), message)
        self._most = int(min(_TOO_MANY * max(self._first_guess, 10), self._largest_allowed(protocol)))
        self._least = self._valid(1, self._most) or self._give_up()

    def _largest_allowed(self, protocol: Protocol) -> float:
        return SUBTRIAL_SIZE * min(protocol.sizes) / max(protocol.sizes) / self._step

    def smallest(self) -> tuple[str, Sizing]:
        """With the resized protocol's text."""
        steps = self._within(self._first_guess)
        rough = replace(self._goal, trials=self._goal.share_of_trials(10))
        for _ in range(_ROUGH_ROUNDS):
            steps = self._within(self._needed(steps, self._attempt(steps, rough).power))
        steps, attempt = self._narrow_down(steps)
        protocol = attempt.protocol
        calibration = with_evidence(self._workers, protocol, self._goal, attempt.search, attempt.tuned)
        design = with_limits(protocol, attempt.tuned.limits)
        # The sizes were picked for their power on those trials, so it is measured again on others.
        fresh, _ = when_working(self._workers, design, self._goal, self._working, self._goal.trials)
        weakest = min(fresh, key=lambda one: one.go)
        sizes = dict(zip(protocol.ids, protocol.sizes, strict=True))
        events = {one.id: one.events for one in protocol.subtrials if one.events}
        found = Sizing(sizes, weakest.go, weakest.go_error, self._power, self._working, calibration, events)
        return resized(self._text, steps * self._step), found

    def _narrow_down(self, steps: int) -> tuple[int, _Attempt]:
        """Close in from both sides, each time by the formula's guess from the size just tried."""
        too_few = self._least - 1
        enough: tuple[int, _Attempt] | None = None
        for _ in range(_MOST_ROUNDS):
            attempt = self._attempt(steps, self._goal)
            needed = self._needed(steps, attempt.power)
            if attempt.power >= self._power:
                enough = (steps, attempt)
            else:
                too_few = steps
            upper = enough[0] - 1 if enough else self._most
            untried = self._valid(too_few + 1, upper, near=needed)
            if not untried or (enough and max(needed, too_few) >= min(upper + 0.5, enough[0] * (1 - _NEAR_ENOUGH))):
                break
            steps = untried
        return enough or self._give_up()

    def _attempt(self, steps: int, goal: Goal) -> _Attempt:
        protocol = with_shape(parse_protocol(resized(self._text, steps * self._step)), goal)
        search = Search(self._workers, protocol, goal)
        tuned = search.tune()
        design = with_limits(protocol, tuned.limits)
        working, _ = when_working(self._workers, design, goal, self._working, goal.trials, Stream.SIZE)
        return _Attempt(protocol, search, tuned, min(one.go for one in working))

    def _z_sum(self, power: float) -> float:
        return _NORMAL.inv_cdf(1 - self._goal.alpha) + _NORMAL.inv_cdf(min(max(power, 0.001), 0.999))

    def _needed(self, steps: int, power: float) -> float:
        """z_alpha + z_power grows as the square root of the size."""
        growth = (self._z_sum(self._power) / max(self._z_sum(power), 0.01)) ** 2
        return steps * min(max(growth, 1 / _MOST_GROWTH), _MOST_GROWTH)

    def _within(self, steps: float) -> int:
        return self._valid(self._least, self._most, near=steps) or self._least

    def _valid(self, least: int, most: int, near: float = 0) -> int | None:
        """The first size from `near` upwards, or failing that downwards, whose scaled looks still make a protocol."""
        start = min(max(math.ceil(near), least), most)
        if least > most:
            return None
        for steps in chain(range(start, most + 1), range(start - 1, least - 1, -1)):
            try:
                protocol = parse_protocol(resized(self._text, steps * self._step))
            except Refused:
                continue
            if min(protocol.sizes) >= (len(protocol.doses) + protocol.randomised) * protocol.decision.min_per_arm:
                return steps
        return None

    def _give_up(self) -> NoReturn:
        advice = f"Check that no No-go rule stops subtrials that work, or raise {option('target')}."
        raise refusal(option("power"), f"no sizes that were tried reach {self._power:g}. {advice}")
