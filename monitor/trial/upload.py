"""Uploading files: first a preview that changes no record, and then a confirmation."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import PureWindowsPath

from monitor.access.handle import Trial, may, require, writing
from monitor.access.principal import Right
from monitor.access.refusals import refusals_recorded, required_reason
from monitor.common.errors import refusal
from monitor.common.labels import printable
from monitor.intake.sources import Source
from monitor.protocol.vocabulary import Act
from monitor.service.loading import NeedsReason, Reconciliation, Request, record_exports
from monitor.trial.missing_arms import without_arm_after

_LONGEST_NAME = 150


@dataclass(frozen=True)
class Upload:
    name: str
    content: bytes = field(repr=False)

    @property
    def source(self) -> Source:
        # A browser may send a whole path, and a Windows one too.
        name = printable(PureWindowsPath(self.name).name)[-_LONGEST_NAME:]
        return Source(name, name, lambda: self.content)


@dataclass(frozen=True)
class Preview:
    """What the files would do, as the trial stood at event `position`.

    `without_arm` counts the patients who would have no arm at a look that they bring on.
    """

    files: Sequence[Upload]
    reason: str
    needs_reason: bool
    position: int
    found: Reconciliation
    without_arm: int


def preview_upload(trial: Trial, files: Sequence[Upload], reason: str = "") -> Preview:
    require(trial, Right.RECORD_DATA)
    if not files:
        raise refusal("Files", "none was chosen. Choose at least one.")
    sources = [file.source for file in files]
    names = [source.name for source in sources]
    request = replace(_request(trial, reason.strip()), dry_run=True)
    # A preview tells whether a file agrees with the record, so even one that is never confirmed is in the trail.
    with writing(trial) as log:
        position = log.append(Act.VIEWING, {"what": "a preview of an upload", "files": names})
    with refusals_recorded(trial, "upload", request.reason, files=names, problems=None):
        needs_reason = False
        try:
            found = record_exports(trial, sources, request)
        except NeedsReason:
            again = replace(request, reason="A preview of corrections", repeats_a_dry_run=True)
            found = record_exports(trial, sources, again)
            needs_reason = True
    without_arm = without_arm_after(trial, sources) if found.look_due else 0
    return Preview(files, request.reason, needs_reason, position, found, without_arm)


def _request(trial: Trial, reason: str) -> Request:
    return Request(reason, closed=may(trial, Right.READ_CLOSED), with_arms=may(trial, Right.SUPPLY_ARMS))


def confirm_upload(trial: Trial, preview: Preview, reason: str = "") -> Reconciliation:
    """It is refused if any record has changed since the preview, which would then no longer be true."""
    require(trial, Right.RECORD_DATA)
    sources = [file.source for file in preview.files]
    with refusals_recorded(trial, "upload", reason, files=[source.name for source in sources], problems=None):
        reason = required_reason(reason) if preview.needs_reason else preview.reason
        request = replace(_request(trial, reason), previewed_at=preview.position)
        return record_exports(trial, sources, request)
