"""Calibrating a design's thresholds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from monitor.common.errors import Problem, Refused, refuse_any
from monitor.common.files import PathLike, require_writable, write_whole
from monitor.common.progress import Progress, no_progress
from monitor.design.batches import Workers
from monitor.design.calibration import calibrate_design
from monitor.design.evidence import calibrated_text
from monitor.design.request import Request, goal_for, with_shape
from monitor.protocol.parse import parse_protocol, read_protocol_text
from monitor.protocol.plan import Evidence, Protocol
from monitor.reports.calibration import cautions, no_longer_held
from monitor.result_types.characteristics import Calibration
from monitor.result_types.evidence import evidence_of


def calibrate(
    protocol: PathLike,
    *,
    alpha: float,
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
) -> Calibration:
    """Go thresholds that hold the chance of a wrong Go at `alpha`, per "subtrial" or for the "family".

    It is held in the "worst" null scenario with benefits up to `max_benefit`, or under the "global" null alone; in each
    of `scenarios`; and at each of `sds`, `control_rates` or `control_medians` besides the planned one.
    `null` defaults to the protocol's. If fresh seeds confirm the thresholds, `out` receives the protocol with them
    and their evidence.

    With doses, a subtrial's wrong Go is one for any of them. Required endpoints are taken as met while `alpha` is held;
    for the power, `secondary_targets` has their benefits by id, by default as clear as the primary's.
    """
    text = read_protocol_text(protocol)
    plan = parse_protocol(text, str(protocol))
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
    if out is not None:
        require_writable(Path(out))
    with Workers(workers, cluster, progress) as pool:
        found = calibrate_design(pool, with_shape(plan, goal), goal)
    return finish(plan, text, found, out)


def finish(plan: Protocol, text: str, found: Calibration, out: PathLike | None) -> Calibration:
    """Add the warnings that reports will give, and write the protocol if there is a place for it and it is sound."""
    evidence = Evidence(**evidence_of(found, plan.fingerprint))
    warnings = (*cautions(plan, evidence, advise=True), *found.warnings, *no_longer_held(plan, evidence))
    found = replace(found, warnings=warnings)
    if out is not None and found.confirmed:
        try:
            write_whole(Path(out), calibrated_text(text, found))
        except Refused as refused:
            refuse_any([*refused.problems, *(Problem("calibration", warning) for warning in found.warnings)])
    return found
