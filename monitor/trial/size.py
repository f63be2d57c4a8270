"""Sizing a design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from monitor.common.errors import refusal
from monitor.common.files import PathLike, require_writable
from monitor.common.phrasing import option
from monitor.common.progress import Progress, no_progress
from monitor.design.batches import Workers
from monitor.design.request import Request, goal_for
from monitor.design.sizing import Sizer
from monitor.protocol.parse import parse_protocol, read_protocol_text
from monitor.result_types.characteristics import Sizing
from monitor.trial.calibrate import finish


def size(
    protocol: PathLike,
    *,
    alpha: float,
    power: float,
    working: int | None = None,
    shape: str = "obrien-fleming",
    error: str = "subtrial",
    control: str = "worst",
    null: float | None = None,
    max_benefit: float | None = None,
    target: float | None = None,
    target_rate: float | None = None,
    scenarios: Sequence[Sequence[float]] = (),
    sds: Sequence[float] = (),
    control_rates: Sequence[float] = (),
    control_medians: Sequence[float] = (),
    secondary_targets: Mapping[str, float] | None = None,
    trials: int = 10_000,
    seed: int = 1,
    out: PathLike | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress = no_progress,
) -> Sizing:
    """The smallest sizes at which, once calibrated, each of `working` subtrials (by default all) has `power`.

    Sizes keep the protocol's proportions, and its count looks are scaled with them. One of `target` and `target_rate`
    is needed. The other arguments are those of `calibrate`, and `out` receives the resized and calibrated protocol.
    """
    text = read_protocol_text(protocol)
    plan = parse_protocol(text, str(protocol))
    if target is None and target_rate is None:
        raise refusal(option("target"), "is missing. Give the benefit that the trial hopes for.")
    working = len(plan.ids) if working is None else working
    if not 1 <= working <= len(plan.ids):
        raise refusal(option("working"), f"found {working}. Give from 1 to {len(plan.ids)}, the number of subtrials.")
    asked = Request(
        alpha=alpha,
        shape=shape,
        error=error,
        control=control,
        null=null,
        max_benefit=max_benefit,
        target=target,
        target_rate=target_rate,
        scenarios=scenarios,
        sds=sds,
        control_rates=control_rates,
        control_medians=control_medians,
        secondary_targets=secondary_targets or {},
        trials=trials,
        seed=seed,
    )
    goal = goal_for(plan, asked)
    if not alpha < power <= 0.99:
        raise refusal(option("power"), f"found {power}. Give a chance above alpha and at most 0.99, such as 0.8.")
    if out is not None:
        require_writable(Path(out))
    with Workers(workers, cluster, progress) as pool:
        resized, found = Sizer(pool, text, goal, power, working).smallest()
    return replace(found, calibration=finish(plan, resized, found.calibration, out))
