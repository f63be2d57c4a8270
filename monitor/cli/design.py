"""Commands that simulate and calibrate a design."""

from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

import monitor
from monitor.cli.options import Json, ProtocolFile
from monitor.cli.screens.design import print_tables
from monitor.cli.terminal import UNVERIFIED, progress_bar, say, show, warn
from monitor.common.errors import refusal
from monitor.common.labels import quoted, tidy
from monitor.protocol.vocabulary import ErrorRate, Shape

Null = Annotated[float, Option("--null", metavar="E", help="A Go is wrong where the true benefit is at most this.")]
Trials = Annotated[int, Option("--trials", metavar="N", help="Simulated trials for each scenario.")]
Seed = Annotated[int, Option("--seed", metavar="S", help="The same seed gives the same results on any workers.")]
WorkerCount = Annotated[int | None, Option("--workers", metavar="W", help="Processes; by default one for each core.")]
Cluster = Annotated[str | None, Option("--cluster", metavar="ADDRESS", help="A Dask scheduler to run on.")]


def _numbers(option: str, text: str) -> list[float]:
    try:
        return [float(part) for part in tidy(text).split(",")]
    except ValueError:
        raise refusal(option, f"found {quoted(text)}. Write numbers with commas between, such as 0,0,0.4.") from None


def simulate(
    protocol: ProtocolFile,
    effects: Annotated[
        list[str] | None, Option("--effects", metavar="E,E,...", help="True benefits. Repeat for more scenarios.")
    ] = None,
    rates: Annotated[
        list[str] | None,
        Option("--rates", metavar="P,P,...", help="True rates under treatment, in place of --effects."),
    ] = None,
    null: Null = 0.0,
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
    from monitor.reports.characteristics import count_rule_table, run_tables, scenario_name

    if not (effects or rates):
        raise BadParameter("give --effects, or --rates for a binary endpoint.")
    plan = monitor.read_protocol(protocol)
    with progress_bar() as progress:
        found = monitor.simulate(
            protocol,
            [_numbers("--effects", text) for text in effects or ()],
            rates=[_numbers("--rates", text) for text in rates or ()],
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

    show(found, as_json, in_words)
    if failed := sum(run.failed_fits for run in found.runs):
        warn(f"WARNING: {failed:,} fits failed. Their trials are counted, and those looks recommended nothing.")
    if report:
        warn(f"Wrote {report}")


def calibrate(
    protocol: ProtocolFile,
    alpha: Annotated[float, Option("--alpha", metavar="A", help="The chance of a wrong Go to hold.")],
    shape: Annotated[Shape, Option("--shape", help="Level thresholds, or strict early ones.")] = Shape.OBRIEN_FLEMING,
    error: Annotated[ErrorRate, Option("--error", help="Hold it for each subtrial, or for all.")] = ErrorRate.SUBTRIAL,
    null: Null = 0.0,
    target: Annotated[
        float | None, Option("--target", metavar="E", help="The benefit that the trial hopes for.")
    ] = None,
    target_rate: Annotated[
        float | None, Option("--target-rate", metavar="P", help="The rate that it hopes for, in place of --target.")
    ] = None,
    trials: Trials = 10_000,
    seed: Seed = 1,
    out: Annotated[Path | None, Option("--out", metavar="FILE", help="Write the calibrated protocol here.")] = None,
    workers: WorkerCount = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Find Go thresholds that hold an error rate.

    Example: basket-monitor calibrate protocol.toml --alpha 0.025 --null 0.25 --target 0.6 --out calibrated.toml
    """
    from monitor.reports.characteristics import calibration_tables

    plan = monitor.read_protocol(protocol)
    with progress_bar() as progress:
        found = monitor.calibrate(
            protocol,
            alpha=alpha,
            shape=shape,
            error=error,
            null=null,
            target=target,
            target_rate=target_rate,
            trials=trials,
            seed=seed,
            out=out,
            workers=workers,
            cluster=cluster,
            progress=progress,
        )
    for warning in found.warnings:
        warn(f"WARNING: {warning}")
    if not found.confirmed:
        warn("WARNING: fresh seeds did not confirm these thresholds, so no protocol was written. Raise --trials.")
    else:
        warn(f"Wrote {out}" if out else "Add --out FILE to write a protocol with these thresholds and their evidence.")
    show(
        found,
        as_json,
        lambda _: print_tables(calibration_tables(plan, found)),
        exit_code=0 if found.confirmed else UNVERIFIED,
    )
