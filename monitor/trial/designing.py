"""Simulating a protocol's design, and calibrating its thresholds."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from monitor.design.batches import Workers
from monitor.design.calibration import FEWEST_WRONG_GOS, Goal, calibrate_design, default_target
from monitor.design.evidence import calibrated_text
from monitor.design.population import missing_assumptions
from monitor.design.simulation import characterise, run_problems
from monitor.protocol.characteristics import Calibration, SimulationResults
from monitor.protocol.errors import Problem, Refused, refusal, refuse_any
from monitor.protocol.files import PathLike, require_writable, write_whole
from monitor.protocol.labels import counted
from monitor.protocol.parse import parse_protocol, read_protocol, read_protocol_text, validate_protocol
from monitor.protocol.plan import Protocol
from monitor.protocol.progress import Progress, no_progress
from monitor.protocol.vocabulary import ErrorRate, Method, Shape, chosen


def simulate(
    protocol: PathLike,
    scenarios: Sequence[Sequence[float]],
    *,
    null: float = 0.0,
    trials: int = 2000,
    seed: int = 1,
    methods: Sequence[str] = (),
    accrual: Sequence[float] = (),
    delay: float | None = None,
    dropout: float | None = None,
    allocation: float | None = None,
    covariate_strength: float | None = None,
    report: PathLike | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress = no_progress,
) -> SimulationResults:
    """Operating characteristics under each scenario (a true benefit for each subtrial) and each of `methods`.

    `accrual` to `covariate_strength` override the protocol's own assumptions. `report` names an HTML file to write.
    """
    plan = read_protocol(protocol)
    overrides = {
        "outcome_delay_days": delay,
        "dropout": dropout,
        "allocation": allocation,
        "covariate_strength": covariate_strength,
    }
    lists = [("--effects", scenario) for scenario in scenarios or [()]] + ([("--accrual", accrual)] if accrual else [])
    problems = run_problems(
        trials, seed, {"--null": [null], "--effects": [x for scenario in scenarios for x in scenario]}
    )
    problems += [
        Problem(
            name, f"has {counted(len(values), 'value')}. Give {len(plan.ids)}, for {', '.join(plan.ids)} in that order."
        )
        for name, values in lists
        if len(values) != len(plan.ids)
    ]
    refuse_any(problems)
    plan = _assuming(plan, accrual, {key: value for key, value in overrides.items() if value is not None})
    compared = (
        list(Method) if "all" in methods else [chosen(Method, name, "--method") for name in dict.fromkeys(methods)]
    )
    if report is not None:
        require_writable(Path(report))
    refuse_any(missing_assumptions(plan))
    with Workers(workers, cluster, progress) as pool:
        runs = characterise(pool, plan, scenarios, compared or [plan.model.method], null=null, trials=trials, seed=seed)
    found = SimulationResults(**vars(runs[0]), seed=seed, null=null, runs=tuple(runs))
    if report is not None:
        from monitor.reports.design_report import design_report

        write_whole(Path(report), design_report(plan, found))
    return found


def _assuming(plan: Protocol, accrual: Sequence[float], overrides: dict[str, float]) -> Protocol:
    document: dict[str, Any] = plan.model_dump(exclude_unset=True)
    document["simulation"] = document.get("simulation", {}) | overrides
    for subtrial, rate in zip(document["subtrials"], accrual, strict=False):
        subtrial["per_month"] = rate
    return validate_protocol(document, "options")


def calibrate(
    protocol: PathLike,
    *,
    alpha: float,
    shape: str = "obrien-fleming",
    error: str = "subtrial",
    null: float = 0.0,
    target: float | None = None,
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
    refuse_any(run_problems(trials, seed, {"--null": [null], "--target": [target or 0]}))
    target = default_target(plan, null) if target is None else target
    if not 0 < alpha <= 0.5:
        raise refusal("--alpha", f"found {alpha}. Give a chance above 0 and at most 0.5, such as 0.025.")
    if alpha * trials < FEWEST_WRONG_GOS:
        needed = math.ceil(FEWEST_WRONG_GOS / alpha)
        raise refusal(
            "--trials", f"{trials:,} cannot resolve an --alpha of {alpha}. Give at least {needed:,}, or raise --alpha."
        )
    if target <= null:
        raise refusal("--target", f"{target} is not above --null, {null}. Give the benefit that the trial hopes for.")
    if out is not None:
        require_writable(Path(out))
    refuse_any(missing_assumptions(plan))
    goal = Goal(alpha, chosen(Shape, shape, "--shape"), chosen(ErrorRate, error, "--error"), null, target, trials, seed)
    with Workers(workers, cluster, progress) as pool:
        found = calibrate_design(pool, plan, goal)
    if out is not None and found.confirmed:
        try:
            write_whole(Path(out), calibrated_text(text, found))
        except Refused as refused:
            refuse_any([*refused.problems, *(Problem("calibration", warning) for warning in found.warnings)])
    return found
