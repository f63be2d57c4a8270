"""Commands that start a trial and change its protocol: demo, template, init, amend and protocol."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import monitor
from monitor.cli.options import HERE, Folder, Json, ProtocolFile, Reason, Url
from monitor.cli.screens.amendment import print_amendment
from monitor.cli.screens.work import with_work
from monitor.cli.terminal import say, show, warn

Design = Annotated[str, Option("--design", metavar="DESIGN", help="randomised or single-arm.")]


def demo(
    folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")],
    design: Design = "randomised",
    as_json: Json = False,
) -> None:
    """Monitor a simulated trial from first patient to final report.

    Example: basket-monitor demo demo-trial
    """
    warn("Simulating a trial. The first run after installing also compiles the model, which takes half a minute.")
    done = monitor.demo(folder, narrate=warn if as_json else say, design=design)
    lines = [f"  {path}" for reports in done.looks for path in (reports.open, reports.closed)]
    show(done, as_json, lambda _: print("\nOpen these reports in a browser:", *lines, sep="\n"))


def template(
    design: Annotated[
        str, Option("--design", metavar="DESIGN", help="randomised, single-arm or time-to-event.")
    ] = "randomised",
) -> None:
    """Print a commented protocol to start from.

    Example: basket-monitor template > protocol.toml
    """
    print(monitor.template(design=design), end="")


def init(protocol: ProtocolFile, trial: Folder = HERE, database: Url = None, as_json: Json = False) -> None:
    """Create a trial from a protocol.

    Example: basket-monitor init protocol.toml --trial my-trial
    """
    from monitor.endpoints.kinds import endpoint_doubts  # Too slow an import for every command to make.

    plan = monitor.init(monitor.Trial(trial, database=database), protocol)
    done = {"trial": str(trial), "title": plan.trial.title, "calibration": plan.calibration_state}
    show(done, as_json, lambda _: say(f"Created the trial in {trial.resolve()}. Next: `basket-monitor load FILE`."))
    if plan.calibration_state != "calibrated":
        warn(f"Note: the thresholds are {plan.calibration_state}, and reports will say so. See `calibrate`.")
    for doubt in endpoint_doubts(plan):
        warn(f"Warning: {doubt}")


def amend(
    protocol: ProtocolFile,
    reason: Reason,
    recode: Annotated[
        bool, Option("--recode", help="Confirm a new meaning of codes in use, or a new id column.")
    ] = False,
    trial: Folder = HERE,
    database: Url = None,
    as_json: Json = False,
) -> None:
    """Record a new version of the protocol.

    Example: basket-monitor amend protocol-v2.toml --reason "Add a subtrial"
    """
    done = monitor.amend(monitor.Trial(trial, database=database), protocol, reason=reason, recode=recode)
    with_work(done, done.work, as_json, print_amendment)


def protocol(
    version: Annotated[int | None, Argument(metavar="[VERSION]", help="By default the current one.")] = None,
    trial: Folder = HERE,
    database: Url = None,
) -> None:
    """Print a recorded version of the protocol.

    Example: basket-monitor protocol > protocol-v2.toml
    """
    print(monitor.protocol_text(monitor.Trial(trial, database=database), version), end="")
