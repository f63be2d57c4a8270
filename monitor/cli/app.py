"""The command tree, and how a failure becomes a message and an exit code."""

import io
import json
import os
import signal
import sys
from typing import Annotated

import typer

from monitor.cli import audit, data, design, looks, portal, pull, setup, upkeep
from monitor.cli.terminal import FAULT, INTERRUPTED, REFUSED, UNVERIFIED, warn
from monitor.common.errors import NotComputable, Refused, VerificationFailed, describe_failure

_MOST_PROBLEMS = 1000

# Plain help, because importing Rich would double the wait for it.
app = typer.Typer(
    name="basket-monitor",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
audit_app = typer.Typer(help="Read or check the audit trail.", no_args_is_help=True, rich_markup_mode=None)
user_app = typer.Typer(
    help="Invite, list, disable or reset the portal's people.", no_args_is_help=True, rich_markup_mode=None
)

# In the order that the help lists them.
app.command()(setup.demo)
app.command()(setup.template)
app.command()(design.simulate)
app.command()(design.calibrate)
app.command()(design.size)
app.command()(setup.init)
app.command()(setup.amend)
app.command()(setup.protocol)
app.command()(data.load)
app.command()(pull.pull)
app.command()(data.status)
app.command()(data.history)
app.command()(data.retract)
app.command()(data.withdraw)
app.command()(looks.run)
app.command()(portal.serve)
app.command()(looks.look)
app.command()(looks.results)
app.command()(looks.report)
app.command()(looks.decide)
app.command()(looks.reproduce)
app.command()(looks.analyse)
app.command()(upkeep.key)
app.command()(upkeep.backup)
app.command()(upkeep.restore)
app.command()(upkeep.upgrade)
app.command()(upkeep.selfcheck)
audit_app.command("list")(audit.list_events)
audit_app.command()(audit.export)
audit_app.command()(audit.verify)
app.add_typer(audit_app, name="audit")
user_app.command()(portal.add)
user_app.command("list")(portal.list_users)
user_app.command()(portal.disable)
user_app.command()(portal.reset)
app.add_typer(user_app, name="user")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"basket-monitor {version('basket-monitor')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Monitor a basket trial: load its data, run its looks, and report to its committee.

    Options follow the command's name. To see it work: basket-monitor demo demo-trial

    Exit codes: 0 done, 1 fault, 2 wrong usage, 3 input refused and nothing changed, 4 a verification failed.
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Clean up as for Ctrl-C.
    try:
        app(prog_name="basket-monitor")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except Exception as error:
        if _came_of_an_interrupt(error):
            sys.exit(INTERRUPTED)
        if os.environ.get("BASKET_MONITOR_DEBUG"):
            raise
        _explain(error)
        sys.exit(_exit_code(error))


def _came_of_an_interrupt(error: BaseException) -> bool:
    """One that lands inside compiled code comes out wrapped in a SystemError."""
    cause = error.__cause__
    return cause is not None and (isinstance(cause, KeyboardInterrupt) or _came_of_an_interrupt(cause))


def _exit_code(error: Exception) -> int:
    if isinstance(error, Refused | NotComputable):
        return REFUSED
    if isinstance(error, VerificationFailed):
        return UNVERIFIED
    return FAULT


def _explain(error: Exception) -> None:
    problems = error.problems if isinstance(error, Refused) else ()
    message = "Refused; no record changed." if problems else describe_failure(error)
    warn(message)
    for problem in problems[:_MOST_PROBLEMS]:
        warn(f"  {problem}")
    if len(problems) > _MOST_PROBLEMS:
        warn(f"  ... {len(problems):,} problems in all; --json lists them.")
    if "--json" in sys.argv:
        print(
            json.dumps({"ok": False, "error": message, "problems": [vars(problem) for problem in problems]}, indent=2)
        )
