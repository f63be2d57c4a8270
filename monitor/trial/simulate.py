"""Simulating a protocol's design."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from monitor.common.errors import Problem, refuse_any
from monitor.common.files import PathLike, require_writable, write_whole
from monitor.common.labels import counted
from monitor.common.phrasing import option
from monitor.common.progress import Progress, no_progress
from monitor.design.batches import Workers
from monitor.design.count_rules import count_rules
from monitor.design.population import missing_assumptions
from monitor.design.rates import benefits_at
from monitor.design.secondary_effects import in_scenario, unusable
from monitor.design.simulation import characterise, run_problems
from monitor.protocol.comparisons import comparison_names
from monitor.protocol.parse import read_protocol, validate_protocol
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Method, chosen
from monitor.result_types.characteristics import SimulationResults


def simulate(
    protocol: PathLike,
    scenarios: Sequence[Sequence[float]],
    *,
    rates: Sequence[Sequence[float]] = (),
    secondary_effects: Mapping[str, Sequence[float]] | None = None,
    null: float | None = None,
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

    `rates` are more scenarios, each with a true rate of events under treatment for each subtrial.
    With doses, each subtrial has a value for each dose. `secondary_effects` has, by id, a required endpoint's true
    benefits in every scenario; by default they are as clear as the primary's.
    A Go is wrong at a benefit of `null` or less; by default the protocol's, as for `calibrate`.
    `accrual` to `covariate_strength` override the protocol's own assumptions. `report` names an HTML file to write.
    """
    plan = read_protocol(protocol)
    null = plan.null if null is None else null
    overrides = {
        "outcome_delay_days": delay,
        "dropout": dropout,
        "allocation": allocation,
        "covariate_strength": covariate_strength,
    }
    lists = [(option("effects"), scenario) for scenario in scenarios]
    lists += [(option("rates"), scenario) for scenario in rates]
    if not lists:
        lists.append((option("effects"), ()))
    expected = [(name, values, comparison_names(plan)) for name, values in lists]
    if accrual:
        expected.append((option("accrual"), accrual, list(plan.ids)))
    problems = run_problems(
        trials, seed, {option("null"): [null], option("effects"): [x for scenario in scenarios for x in scenario]}
    )
    problems += [
        Problem(
            name, f"has {counted(len(values), 'value')}. Give {len(wanted)}, for {', '.join(wanted)} in that order."
        )
        for name, values, wanted in expected
        if len(values) != len(wanted)
    ]
    problems += unusable(plan, secondary_effects or {}, option("secondary_effects"))
    refuse_any(problems)
    scenarios = [*scenarios, *(benefits_at(plan, one, "rates", "effects") for one in rates)]
    plan = _assuming(plan, accrual, {key: value for key, value in overrides.items() if value is not None})
    compared = (
        list(Method)
        if "all" in methods
        else [chosen(Method, name, option("method")) for name in dict.fromkeys(methods)]
    )
    if report is not None:
        require_writable(Path(report))
    refuse_any(missing_assumptions(plan))
    secondary = [in_scenario(plan, one, secondary_effects or {}) for one in scenarios]
    with Workers(workers, cluster, progress) as pool:
        runs = characterise(
            pool,
            plan,
            scenarios,
            compared or [plan.model.method],
            secondary=secondary,
            null=null,
            trials=trials,
            seed=seed,
        )
    by_counts = not plan.randomised and any(run.method is Method.NONE for run in runs)
    rules = tuple(count_rules(plan)) if by_counts else ()
    found = SimulationResults(**vars(runs[0]), seed=seed, null=null, runs=tuple(runs), count_rules=rules)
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
