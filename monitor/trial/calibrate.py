"""Calibrating a design's thresholds."""

import math
from pathlib import Path

from monitor.common.errors import Problem, Refused, refusal, refuse_any
from monitor.common.files import PathLike, require_writable, write_whole
from monitor.common.phrasing import option
from monitor.common.progress import Progress, no_progress
from monitor.design.batches import Workers
from monitor.design.calibration import FEWEST_WRONG_GOS, Goal, calibrate_design, default_target
from monitor.design.evidence import calibrated_text
from monitor.design.population import missing_assumptions
from monitor.design.rates import benefits_at
from monitor.design.simulation import run_problems
from monitor.protocol.parse import parse_protocol, read_protocol_text
from monitor.protocol.vocabulary import ErrorRate, Shape, chosen
from monitor.result_types.characteristics import Calibration


def calibrate(
    protocol: PathLike,
    *,
    alpha: float,
    shape: str = "obrien-fleming",
    error: str = "subtrial",
    null: float = 0.0,
    target: float | None = None,
    target_rate: float | None = None,
    trials: int = 10_000,
    seed: int = 1,
    out: PathLike | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress = no_progress,
) -> Calibration:
    """Go thresholds that hold the chance of a wrong Go at `alpha`, per "subtrial" or for the "family".

    If fresh seeds confirm them, `out` receives the protocol with the thresholds and their evidence.
    """
    text = read_protocol_text(protocol)
    plan = parse_protocol(text, str(protocol))
    refuse_any(run_problems(trials, seed, {option("null"): [null], option("target"): [target or 0]}))
    targets: tuple[float, ...] = ()
    if target_rate is not None:
        if target is not None:
            raise refusal(option("target_rate"), f"stands in for {option('target')}. Give one of the two.")
        targets = benefits_at(plan, [target_rate] * len(plan.ids), "target_rate", "target")
        target = min(targets)
        if target <= null:
            advice = "Give the rate that the trial hopes for."
            raise refusal(option("target_rate"), f"{target_rate:g} is no benefit in some subtrial. {advice}")
    target = default_target(plan, null) if target is None else target
    _require_attainable(alpha, null, target, trials)
    if out is not None:
        require_writable(Path(out))
    refuse_any(missing_assumptions(plan))
    goal = Goal(
        alpha,
        chosen(Shape, shape, option("shape")),
        chosen(ErrorRate, error, option("error")),
        null,
        target,
        trials,
        seed,
        targets if len(set(targets)) > 1 else (),
    )
    with Workers(workers, cluster, progress) as pool:
        found = calibrate_design(pool, plan, goal)
    if out is not None and found.confirmed:
        try:
            write_whole(Path(out), calibrated_text(text, found))
        except Refused as refused:
            refuse_any([*refused.problems, *(Problem("calibration", warning) for warning in found.warnings)])
    return found


def _require_attainable(alpha: float, null: float, target: float, trials: int) -> None:
    if not 0 < alpha <= 0.5:
        raise refusal(option("alpha"), f"found {alpha}. Give a chance above 0 and at most 0.5, such as 0.025.")
    if alpha * trials < FEWEST_WRONG_GOS:
        needed = math.ceil(FEWEST_WRONG_GOS / alpha)
        advice = f"Give at least {needed:,}, or raise {option('alpha')}."
        raise refusal(option("trials"), f"{trials:,} cannot resolve an {option('alpha')} of {alpha}. {advice}")
    if target <= null:
        advice = "Give the benefit that the trial hopes for."
        raise refusal(option("target"), f"{target} is not above {option('null')}, {null}. {advice}")
