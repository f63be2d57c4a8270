"""Pulling patient data from REDCap."""

from dataclasses import replace

from monitor.access.handle import Trial, reading, require, writing
from monitor.access.principal import Right
from monitor.common.progress import Progress, no_progress
from monitor.intake.closed import closed_field
from monitor.protocol.vocabulary import Act
from monitor.service.loading import Reconciliation, Request
from monitor.service.pulls import pull_now, redcap_settings
from monitor.service.runner import finish_work


def pull(
    trial: Trial,
    *,
    reason: str | None = None,
    dry_run: bool = False,
    run: bool = True,
    closed: bool = False,
    progress: Progress = no_progress,
) -> Reconciliation:
    """Fetch the project in the protocol's `[redcap]` table, and record it as `load` does a file.

    The token is read from BASKET_MONITOR_REDCAP_TOKEN. Raises `Unavailable` if the server gives no whole reply, and
    `Refused` if the project or its data do not fit the protocol. Either way no record has changed.
    """
    require(trial, Right.RECORD_DATA)
    if closed:
        require(trial, Right.READ_CLOSED)
    with reading(trial) as log:
        name = redcap_settings(log).name
    if closed:
        with writing(trial) as log:
            what = f"the rows whose {closed_field(log.protocol())}s are at fault"
            log.append(Act.VIEWING, {"what": what, "files": [name]})
    done = pull_now(trial, Request((reason or "").strip(), dry_run, closed, by_rule=True), progress)
    return replace(done, work=finish_work(trial)) if run and not dry_run else done
