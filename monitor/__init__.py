"""Interim monitoring of basket trials. The names in `__all__` are the public API; everything else may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from monitor.protocol.errors import MonitorError, NotComputable, Problem, Refused, Unavailable, VerificationFailed
    from monitor.protocol.parse import read_protocol, template
    from monitor.protocol.results import as_json
    from monitor.trial.amending import amend, protocol_text
    from monitor.trial.audit import audit_events, audit_export, audit_verify
    from monitor.trial.copies import backup, restore, upgrade
    from monitor.trial.correcting import history, retract, withdraw
    from monitor.trial.create import init
    from monitor.trial.deciding import decide
    from monitor.trial.demonstration import demo
    from monitor.trial.designing import calibrate, simulate
    from monitor.trial.folder import Trial
    from monitor.trial.installation import selfcheck
    from monitor.trial.loading import load
    from monitor.trial.looking import look, results
    from monitor.trial.one_off import analyse
    from monitor.trial.publish import report
    from monitor.trial.reproduction import reproduce
    from monitor.trial.service import Service, run_once
    from monitor.trial.standing import status

# Each name is imported on first use, so that `status` does not wait for NumPy, nor `--help` for SQLAlchemy.
_HOMES = {
    "protocol.errors": "MonitorError NotComputable Problem Refused Unavailable VerificationFailed",
    "protocol.parse": "read_protocol template",
    "protocol.results": "as_json",
    "trial.amending": "amend protocol_text",
    "trial.audit": "audit_events audit_export audit_verify",
    "trial.copies": "backup restore upgrade",
    "trial.correcting": "history retract withdraw",
    "trial.create": "init",
    "trial.deciding": "decide",
    "trial.demonstration": "demo",
    "trial.designing": "calibrate simulate",
    "trial.folder": "Trial",
    "trial.installation": "selfcheck",
    "trial.loading": "load",
    "trial.looking": "look results",
    "trial.one_off": "analyse",
    "trial.publish": "report",
    "trial.reproduction": "reproduce",
    "trial.service": "Service run_once",
    "trial.standing": "status",
}

__all__ = [
    "MonitorError", "NotComputable", "Problem", "Refused", "Service", "Trial", "Unavailable", "VerificationFailed",
    "amend", "analyse", "as_json", "audit_events", "audit_export", "audit_verify", "backup", "calibrate", "decide",
    "demo", "history", "init", "load", "look", "protocol_text", "read_protocol", "report", "reproduce", "restore",
    "results", "retract", "run_once", "selfcheck", "simulate", "status", "template", "upgrade", "withdraw",
]  # fmt: skip

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"monitor.{home}"), name)
        raise AttributeError(f"module 'monitor' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
