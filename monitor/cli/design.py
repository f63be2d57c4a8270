"""Commands that simulate and calibrate a design."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

import monitor
from monitor.cli.options import Json, ProtocolFile
from monitor.cli.screens.design import print_calibration, print_sizing, print_tables
from monitor.cli.terminal import UNVERIFIED, progress_bar, say, show, warn
from monitor.common.errors import refusal
from monitor.common.labels import quoted, tidy
from monitor.protocol.vocabulary import Control, ErrorRate, Shape

if TYPE_CHECKING:
    from monitor.result_types.characteristics import Calibration

Null = Annotated[
    float | None, Option("--null", metavar="E", help="A Go is wrong at this benefit or less. Default: decision.null.")
]
Trials = Annotated[int, Option("--trials", metavar="N", help="Simulated trials for each scenario.")]
Seed = Annotated[int, Option("--seed", metavar="S", help="The same seed gives the same results on any workers.")]
WorkerCount = Annotated[int | None, Option("--workers", metavar="W", help="Processes; by default one for each core.")]
Cluster = Annotated[str | None, Option("--cluster", metavar="ADDRESS", help="A Dask scheduler to run on.")]
Alpha = Annotated[float, Option("--alpha", metavar="A", help="The chance of a wrong Go to hold.")]
ShapeOption = Annotated[Shape, Option("--shape", help="Level thresholds, or strict early ones.")]
Error = Annotated[ErrorRate, Option("--error", help="Hold it for each subtrial, or for all.")]
ControlOption = Annotated[Control, Option("--control", help="Hold it in the worst case, or only where none works.")]
MaxBenefit = Annotated[
    float | None, Option("--max-benefit", metavar="E", help="How far the search for the worst case goes.")
]
Scenarios = Annotated[
    list[str] | None, Option("--scenario", metavar="E,E,...", help="True benefits at which to hold it too. Repeatable.")
]
Sds = Annotated[list[float] | None, Option("--sd", metavar="X", help="A true SD at which to hold it too. Repeatable.")]
ControlRates = Annotated[
    list[float] | None, Option("--control-rate", metavar="P", help="Likewise, a true control rate. Repeatable.")
]
ControlMedians = Annotated[
    list[float] | None, Option("--control-median", metavar="T", help="Likewise, a true control median. Repeatable.")
]
Target = Annotated[float | None, Option("--target", metavar="E", help="The benefit that the trial hopes for.")]
TargetRate = Annotated[
    float | None, Option("--target-rate", metavar="P", help="The rate that it hopes for, in place of --target.")
]
SecondaryTargets = Annotated[
    list[str] | None, Option("--secondary-target", metavar="ID=E", help="The same for a required endpoint. Repeatable.")
]
Out = Annotated[Path | None, Option("--out", metavar="FILE", help="Write the calibrated protocol here.")]


def _numbers(option: str, text: str) -> list[float]:
    try:
        return [float(part) for part in tidy(text).split(",")]
    except ValueError:
        raise refusal(option, f"found {quoted(text)}. Write numbers with commas between, such as 0,0,0.4.") from None


def _by_endpoint(option: str, texts: list[str] | None) -> dict[str, list[float]]:
    found = {}
    for text in texts or ():
        name, _, numbers = tidy(text).rpartition("=")
        if not name or name.strip() in found:
            raise refusal(option, f"found {quoted(text)}. Name each endpoint once, with its benefit, as in pain=0.4.")
        found[name.strip()] = _numbers(option, numbers)
    return found


def _secondary_targets(texts: list[str] | None) -> dict[str, float]:
    found = _by_endpoint("--secondary-target", texts)
    if any(len(numbers) > 1 for numbers in found.values()):
        raise refusal("--secondary-target", "has several values for an endpoint. Give one, as in pain=0.4.")
    return {name: numbers[0] for name, numbers in found.items()}


def simulate(
    protocol: ProtocolFile,
    effects: Annotated[
        list[str] | None, Option("--effects", metavar="E,E,...", help="True benefits. Repeat for more scenarios.")
    ] = None,
    rates: Annotated[
        list[str] | None,
        Option("--rates", metavar="P,P,...", help="True rates under treatment, in place of --effects."),
    ] = None,
    secondary_effects: Annotated[
        list[str] | None,
        Option("--secondary-effects", metavar="ID=E,E,...", help="A required endpoint's true benefits. Repeatable."),
    ] = None,
    null: Null = None,
    trials: Trials = 2000,
    seed: Seed = 1,
    method: Annotated[
        list[str] | None, Option("--method", metavar="M", help="A method, or all. May be repeated.")
    ] = None,
    accrual: Annotated[
        str | None, Option("--accrual", metavar="R,R,...", help="Patients a month, by subtrial.")
    ] = None,
    delay: Annotated[float | None, Option("--delay", metavar="DAYS", help="From enrolment to outcome.")] = None,
    dropout: Annotated[float | None, Option("--dropout", metavar="P", help="The chance of no outcome.")] = None,
    allocation: Annotated[
        float | None, Option("--allocation", metavar="R", help="Treated patients per control.")
    ] = None,
    covariate_strength: Annotated[
        float | None, Option("--covariate-strength", metavar="R", help="The covariates' correlation with the outcome.")
    ] = None,
    report: Annotated[Path | None, Option("--report", metavar="FILE", help="Also write an HTML design report.")] = None,
    workers: WorkerCount = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Simulate whole trials, and show their operating characteristics.

    Example: basket-monitor simulate protocol.toml --effects 0,0.6,0.6 --method all --report design.html
    """
    from monitor.reports.characteristics import (
        count_rule_table,
        run_tables,
        scenario_name,
        true_everywhere,
        unfair_comparison,
    )

    if not (effects or rates):
        raise BadParameter("give --effects, or --rates for a binary endpoint.")
    plan = monitor.read_protocol(protocol)
    with progress_bar() as progress:
        found = monitor.simulate(
            protocol,
            [_numbers("--effects", text) for text in effects or ()],
            rates=[_numbers("--rates", text) for text in rates or ()],
            secondary_effects=_by_endpoint("--secondary-effects", secondary_effects),
            null=null,
            trials=trials,
            seed=seed,
            methods=[name for text in method or () for name in text.split(",")],
            accrual=_numbers("--accrual", accrual) if accrual else (),
            delay=delay,
            dropout=dropout,
            allocation=allocation,
            covariate_strength=covariate_strength,
            report=report,
            workers=workers,
            cluster=cluster,
            progress=progress,
        )

    def in_words(_: object) -> None:
        for run in found.runs:
            say(scenario_name(plan, run))
            print_tables(run_tables(plan, run))
        if found.count_rules:
            print_tables([count_rule_table(plan, found.count_rules)])
        say(f"A Go is counted as wrong at {true_everywhere(plan, found.null)} or worse.")
        if warning := unfair_comparison(plan, found):
            say(warning)

    show(found, as_json, in_words)
    if failed := sum(run.failed_fits for run in found.runs):
        warn(f"WARNING: {failed:,} fits failed. Their trials are counted, and those looks recommended nothing.")
    if report:
        warn(f"Wrote {report}")


def calibrate(
    protocol: ProtocolFile,
    alpha: Alpha,
    target: Target = None,
    target_rate: TargetRate = None,
    secondary_target: SecondaryTargets = None,
    shape: ShapeOption = Shape.OBRIEN_FLEMING,
    error: Error = ErrorRate.SUBTRIAL,
    control: ControlOption = Control.WORST,
    null: Null = None,
    max_benefit: MaxBenefit = None,
    scenario: Scenarios = None,
    sd: Sds = None,
    control_rate: ControlRates = None,
    control_median: ControlMedians = None,
    trials: Trials = 10_000,
    seed: Seed = 1,
    out: Out = None,
    workers: WorkerCount = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Find Go thresholds that hold an error rate.

    Example: basket-monitor calibrate protocol.toml --alpha 0.025 --target 0.6 --sd 0.6 --out calibrated.toml
    """
    plan = monitor.read_protocol(protocol)
    with progress_bar() as progress:
        found = monitor.calibrate(
            protocol,
            alpha=alpha,
            target=target,
            target_rate=target_rate,
            secondary_targets=_secondary_targets(secondary_target),
            shape=shape,
            error=error,
            control=control,
            null=null,
            max_benefit=max_benefit,
            scenarios=[_numbers("--scenario", text) for text in scenario or ()],
            sds=sd or (),
            control_rates=control_rate or (),
            control_medians=control_median or (),
            trials=trials,
            seed=seed,
            out=out,
            workers=workers,
            cluster=cluster,
            progress=progress,
        )
    exit_code = _warn_of(found, out)
    show(found, as_json, lambda _: print_calibration(plan, found), exit_code=exit_code)


def size(
    protocol: ProtocolFile,
    alpha: Alpha,
    power: Annotated[float, Option("--power", metavar="P", help="The chance of a Go in a subtrial that works.")],
    target: Target = None,
    target_rate: TargetRate = None,
    secondary_target: SecondaryTargets = None,
    working: Annotated[int | None, Option("--working", metavar="N", help="How many work; by default all.")] = None,
    shape: ShapeOption = Shape.OBRIEN_FLEMING,
    error: Error = ErrorRate.SUBTRIAL,
    control: ControlOption = Control.WORST,
    null: Null = None,
    max_benefit: MaxBenefit = None,
    scenario: Scenarios = None,
    sd: Sds = None,
    control_rate: ControlRates = None,
    control_median: ControlMedians = None,
    trials: Trials = 10_000,
    seed: Seed = 1,
    out: Out = None,
    workers: WorkerCount = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Find the smallest sizes at which the calibrated design has some power.

    Example: basket-monitor size protocol.toml --alpha 0.025 --power 0.8 --target 0.6 --working 1 --out sized.toml
    """
    plan = monitor.read_protocol(protocol)
    with progress_bar() as progress:
        found = monitor.size(
            protocol,
            power=power,
            working=working,
            alpha=alpha,
            target=target,
            target_rate=target_rate,
            secondary_targets=_secondary_targets(secondary_target),
            shape=shape,
            error=error,
            control=control,
            null=null,
            max_benefit=max_benefit,
            scenarios=[_numbers("--scenario", text) for text in scenario or ()],
            sds=sd or (),
            control_rates=control_rate or (),
            control_medians=control_median or (),
            trials=trials,
            seed=seed,
            out=out,
            workers=workers,
            cluster=cluster,
            progress=progress,
        )
    exit_code = _warn_of(found.calibration, out)
    show(found, as_json, lambda _: print_sizing(plan, found), exit_code=exit_code)


def _warn_of(found: "Calibration", out: Path | None) -> int:
    """Returns the exit code."""
    for warning in found.warnings:
        warn(f"WARNING: {warning}")
    if found.failed_fits:
        warn(f"WARNING: {found.failed_fits:,} fits failed. In the search, each counted as a wrong Go.")
    if not found.confirmed:
        warn("WARNING: fresh seeds did not confirm these thresholds, so no protocol was written. Raise --trials.")
        return UNVERIFIED
    warn(f"Wrote {out}" if out else "Add --out FILE to write a protocol with these thresholds and their evidence.")
    return 0
