"""Interim monitoring of basket trials. The names in `__all__` are the public API; everything else may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from monitor.access.handle import Trial
    from monitor.common.errors import MonitorError, NotComputable, Problem, Refused, Unavailable, VerificationFailed
    from monitor.protocol.parse import read_protocol
    from monitor.result_types.as_json import as_json
    from monitor.trial.amend import amend
    from monitor.trial.analyse import analyse
    from monitor.trial.audit import audit_events, audit_export, audit_verify
    from monitor.trial.backup import backup
    from monitor.trial.calibrate import calibrate
    from monitor.trial.decide import decide
    from monitor.trial.demo import demo
    from monitor.trial.history import history
    from monitor.trial.init import init
    from monitor.trial.key import make_key, take_over
    from monitor.trial.load import load
    from monitor.trial.look import look
    from monitor.trial.protocol import protocol_text
    from monitor.trial.pull import pull
    from monitor.trial.report import report
    from monitor.trial.reproduce import reproduce
    from monitor.trial.restore import restore
    from monitor.trial.results import results
    from monitor.trial.retract import retract
    from monitor.trial.run import Service, run_once
    from monitor.trial.selfcheck import selfcheck
    from monitor.trial.simulate import simulate
    from monitor.trial.size import size
    from monitor.trial.status import status
    from monitor.trial.template import template
    from monitor.trial.upgrade import upgrade
    from monitor.trial.users import add_user, disable_user, list_users, reset_user
    from monitor.trial.withdraw import withdraw

# Each name is imported on first use, so that `status` does not wait for NumPy, nor `--help` for SQLAlchemy.
_HOMES = {
    "access.handle": "Trial",
    "common.errors": "MonitorError NotComputable Problem Refused Unavailable VerificationFailed",
    "protocol.parse": "read_protocol",
    "result_types.as_json": "as_json",
    "trial.amend": "amend",
    "trial.analyse": "analyse",
    "trial.audit": "audit_events audit_export audit_verify",
    "trial.backup": "backup",
    "trial.calibrate": "calibrate",
    "trial.decide": "decide",
    "trial.demo": "demo",
    "trial.history": "history",
    "trial.init": "init",
    "trial.key": "make_key take_over",
    "trial.load": "load",
    "trial.look": "look",
    "trial.protocol": "protocol_text",
    "trial.pull": "pull",
    "trial.report": "report",
    "trial.reproduce": "reproduce",
    "trial.restore": "restore",
    "trial.results": "results",
    "trial.retract": "retract",
    "trial.run": "Service run_once",
    "trial.selfcheck": "selfcheck",
    "trial.simulate": "simulate",
    "trial.size": "size",
    "trial.status": "status",
    "trial.template": "template",
    "trial.upgrade": "upgrade",
    "trial.users": "add_user disable_user list_users reset_user",
    "trial.withdraw": "withdraw",
}

__all__ = [
    "MonitorError", "NotComputable", "Problem", "Refused", "Service", "Trial", "Unavailable", "VerificationFailed",
    "add_user", "amend", "analyse", "as_json", "audit_events", "audit_export", "audit_verify", "backup", "calibrate",
    "decide", "demo", "disable_user", "history", "init", "list_users", "load", "look", "make_key", "protocol_text",
    "pull", "read_protocol", "report", "reproduce", "reset_user", "restore", "results", "retract", "run_once",
    "selfcheck", "simulate", "size", "status", "take_over", "template", "upgrade", "withdraw",
]  # fmt: skip

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"monitor.{home}"), name)
        raise AttributeError(f"module 'monitor' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
