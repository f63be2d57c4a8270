"""Commands that run looks, show their results and record what the committee made of them.

Here: run, look, results, report, decide, reproduce and analyse.
"""

import logging
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

import monitor
from monitor.cli.options import HERE, Crosscheck, DataFiles, Folder, Json, LookNumber, ProtocolFile, Reason, Url
from monitor.cli.screens.results import marked, print_alarms, print_analysis, print_reproduction
from monitor.cli.screens.work import print_reports, print_service_round, with_work
from monitor.cli.terminal import FAULT, UNVERIFIED, progress_bar, say, show, warn
from monitor.protocol.vocabulary import Method, Verdict

if TYPE_CHECKING:
    from monitor.result_types.analysis import CrossCheck


def run(
    once: Annotated[bool, Option("--once", help="Do one round and exit, for cron.")] = False,
    interval: Annotated[float, Option("--interval", metavar="SECONDS", help="Between rounds.")] = 5.0,
    settle: Annotated[float, Option("--settle", metavar="SECONDS", help="How long a file must be unchanged.")] = 3.0,
    trial: Folder = HERE,
    database: Url = None,
    as_json: Json = False,
) -> None:
    """The service: load inbox/, and run what is due.

    Example: basket-monitor run --once --trial my-trial
    """
    where = monitor.Trial(trial, database=database)
    if once:
        done = monitor.run_once(where, settle=settle)
        for notice in done.inbox.notices:
            warn(f"Note: {notice}")
        with_work(done, done.work, as_json, print_service_round)
        return
    if as_json:
        raise BadParameter("--json needs --once: the service prints a log, not a result.")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("monitor").setLevel(logging.INFO)
    service = monitor.Service(where, interval=interval, settle=settle)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: service.stop())
    service.run()


def look(
    reason: Reason,
    final: Annotated[bool, Option("--final", help="Make it the final look, or repeat that on changed data.")] = False,
    subtrial: Annotated[
        str | None, Option("--subtrial", metavar="ID", help="With --final: the final look of this subtrial alone.")
    ] = None,
    trial: Folder = HERE,
    database: Url = None,
    as_json: Json = False,
) -> None:
    """Run an unplanned look, or the final one now.

    Example: basket-monitor look --reason "The chair asked for a review"
    """
    work = monitor.look(monitor.Trial(trial, database=database), reason=reason, final=final, subtrial=subtrial)
    with_work(work, work, as_json, lambda _: say("Recorded the request."))


def results(number: LookNumber = None, trial: Folder = HERE, database: Url = None, as_json: Json = False) -> None:
    """Show a look's results. Unblinds; the viewing is recorded.

    Example: basket-monitor results 2 --json
    """
    found = monitor.results(monitor.Trial(trial, database=database), number)
    if not as_json:
        say(f"Look {found.look}{marked(found.final, found.repeats)}")
    show(found, as_json, print_analysis)
    print_alarms(found.warnings, found.crosscheck)


def report(
    number: LookNumber = None,
    pdf: Annotated[bool, Option("--pdf", help="Also write each report as a PDF.")] = False,
    password_file: Annotated[
        Path | None,
        Option("--password-file", metavar="FILE", help="Encrypt the PDFs with the password in it.", readable=False),
    ] = None,
    trial: Folder = HERE,
    database: Url = None,
    as_json: Json = False,
) -> None:
    """Write a look's reports again from its stored results.

    Example: basket-monitor report 2
    """
    where = monitor.Trial(trial, database=database)
    show(monitor.report(where, number, pdf=pdf, password_file=password_file), as_json, print_reports)


def decide(
    subtrial: Annotated[str, Argument(metavar="SUBTRIAL", help="The subtrial's id.")],
    decision: Annotated[
        Verdict,
        Argument(
            metavar="DECISION",
            help="go, no-go or stop-for-safety, which stop it; pause; continue, which ends a pause; or modify.",
            case_sensitive=False,
        ),
    ],
    reason: Reason,
    answering: Annotated[
        int | None, Option("--look", metavar="N", help="The look answered; by default the latest.")
    ] = None,
    supersede: Annotated[bool, Option("--supersede", help="Replace a stop that was recorded by mistake.")] = False,
    met_on: Annotated[str | None, Option("--met-on", metavar="DATE", help="The meeting's date, as YYYY-MM-DD.")] = None,
    advice: Annotated[
        str | None, Option("--advice", metavar="TEXT", help="Printed in the sponsor's letter, as the reason is not.")
    ] = None,
    trial: Folder = HERE,
    database: Url = None,
    dose: Annotated[str | None, Option("--dose", metavar="D", help="Where there are several: a dose, or all.")] = None,
    withdraw_modify: Annotated[
        bool, Option("--withdraw-modify", help="Take earlier advice to modify out of the letter.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Record the committee's decision on a subtrial.

    Example: basket-monitor decide parkinsons no-go --reason "Minutes of the second meeting"
    """
    where = monitor.Trial(trial, database=database)
    work = monitor.decide(
        where,
        subtrial,
        decision,
        reason=reason,
        look=answering,
        supersede=supersede,
        met_on=met_on,
        advice=advice,
        dose=dose,
        withdraw_modify=withdraw_modify,
    )
    with_work(work, work, as_json, lambda _: say(f"Recorded the decision on {subtrial}."))


def reproduce(
    number: LookNumber = None,
    crosscheck: Crosscheck = False,
    trial: Folder = HERE,
    database: Url = None,
    as_json: Json = False,
) -> None:
    """Rebuild a look's data cut, rerun it, and compare.

    Example: basket-monitor reproduce 1 --crosscheck
    """
    found = monitor.reproduce(monitor.Trial(trial, database=database), number, crosscheck=crosscheck)
    print_alarms((), found.crosscheck)
    exit_code = 0
    if not found.ok:
        # A look that does not reproduce matters more than a cross-check that could not be run.
        exit_code = UNVERIFIED if found.differences else _failure_code(found.crosscheck)
    show(found, as_json, print_reproduction, exit_code=exit_code)


def analyse(
    protocol: ProtocolFile,
    files: DataFiles,
    method: Annotated[Method | None, Option("--method", help="Instead of the protocol's.")] = None,
    crosscheck: Crosscheck = False,
    as_json: Json = False,
) -> None:
    """Run one final analysis of some files, with no database. Unblinds.

    Example: basket-monitor analyse protocol.toml patients.csv --method none
    """
    with progress_bar() as progress:
        found = monitor.analyse(protocol, files, method=method, crosscheck=crosscheck, progress=progress)
    print_alarms(found.warnings, found.crosscheck)
    exit_code = 0
    if found.crosscheck and not found.crosscheck.agrees:
        exit_code = _failure_code(found.crosscheck)
    show(found, as_json, print_analysis, exit_code=exit_code)


def _failure_code(check: "CrossCheck | None") -> int:
    """A cross-check that could not be run is a fault of this machine, and not a failed verification."""
    return FAULT if check and not check.ran else UNVERIFIED
