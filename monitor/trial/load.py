"""Loading files of patient data."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace

from monitor.access.handle import Trial, may, require, writing
from monitor.access.principal import Right
from monitor.access.refusals import refusals_recorded
from monitor.common.files import PathLike
from monitor.common.progress import Progress, no_progress
from monitor.intake.closed import closed_field
from monitor.intake.sources import file_sources
from monitor.protocol.vocabulary import Act
from monitor.service.loading import Reconciliation, Request, record_exports
from monitor.service.runner import finish_work


def load(
    trial: Trial,
    files: PathLike | Iterable[PathLike],
    *,
    reason: str | None = None,
    dry_run: bool = False,
    run: bool = True,
    closed: bool = False,
    progress: Progress = no_progress,
) -> Reconciliation:
    """Record the files in one transaction, then (with `run`) complete the looks that this made due.

    A value that differs from the one on record needs a `reason`. Raises `Refused`, with every problem, and then no
    record has changed. The rows whose arms (in a single-arm trial, outcomes) are at fault are listed only with
    `closed`, and that viewing is recorded.
    """
    require(trial, Right.RECORD_DATA)
    if closed:
        require(trial, Right.READ_CLOSED)
    sources = file_sources(files)
    request = Request((reason or "").strip(), dry_run, closed, with_arms=may(trial, Right.SUPPLY_ARMS))
    names = [source.name for source in sources]
    refusal_content: dict[str, object] = {"files": names}
    if closed:
        # The trail is open, and the number of problems may now be the number of patients in an arm, or of responders.
        refusal_content["problems"] = None
        with writing(trial) as log:
            what = f"the rows whose {closed_field(log.protocol())}s are at fault"
            log.append(Act.VIEWING, {"what": what, "files": names})
    with nullcontext() if dry_run else refusals_recorded(trial, "load", request.reason, **refusal_content):
        done = record_exports(trial, sources, request, progress)
    return replace(done, work=finish_work(trial)) if run and not dry_run else done
