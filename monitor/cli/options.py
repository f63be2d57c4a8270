"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ProtocolFile = Annotated[Path, Argument(metavar="PROTOCOL", help="The protocol, a TOML file.", readable=False)]
DataFiles = Annotated[
    list[Path], Argument(metavar="FILE...", help="Patient data in any supported format.", readable=False)
]
LookNumber = Annotated[int | None, Argument(metavar="[N]", help="The look's number; by default the latest.")]
PatientId = Annotated[str, Argument(metavar="PATIENT", help="The patient's id; join a composite one with /.")]
Folder = Annotated[Path, Option("--trial", metavar="DIR", help="The trial's folder.", readable=False)]
Url = Annotated[
    str | None,
    Option("--database", metavar="URL", help="A PostgreSQL URL, instead of trial.db. Or set BASKET_MONITOR_DATABASE."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
Reason = Annotated[str, Option("--reason", help="Why. It is kept in the audit trail.")]
CorrectionReason = Annotated[
    str | None, Option("--reason", help="Why values on record change; needed for corrections.")
]
DryRun = Annotated[bool, Option("--dry-run", help="Show the reconciliation, and change no record.")]
NoRun = Annotated[bool, Option("--no-run", help="Leave the looks that fall due to `run`.")]
Closed = Annotated[bool, Option("--closed", help="Include what unblinds. The viewing is recorded.")]
Crosscheck = Annotated[bool, Option("--crosscheck", help="Also refit with PyMC, and compare. Takes a minute or so.")]

HERE = Path()
