"""Words with one meaning throughout the product."""

from enum import StrEnum
from typing import TypeVar

from monitor.common.errors import refusal
from monitor.common.labels import quoted, suggestion

_Word = TypeVar("_Word", bound=StrEnum)


class Arm(StrEnum):
    TREATMENT = "treatment"
    CONTROL = "control"
    OTHER = "other"


class Method(StrEnum):
    DISCREPANCY = "discrepancy"
    NONE = "none"
    HIERARCHICAL = "hierarchical"
    EXNEX = "exnex"


class Recommendation(StrEnum):
    """What the rule says. It does not bind."""

    GO = "go"
    NO_GO = "no-go"
    CONTINUE = "continue"
    STOPPED = "stopped"
    PAUSE = "pause"  # A safety rule is crossed.
    COMPLETE = "complete"  # It has had its own final look, and the committee has not stopped it.
    NOT_EVALUABLE = "not-evaluable"


class Verdict(StrEnum):
    """What a committee's decision says."""

    GO = "go"
    NO_GO = "no-go"
    CONTINUE = "continue"
    PAUSE = "pause"  # Enrolment waits for a later decision. It is not a stop: looks still come.
    MODIFY = "modify"  # Advice for the sponsor. A subtrial stays open, paused or stopped, as it was.
    STOP_FOR_SAFETY = "stop-for-safety"

    @property
    def stops(self) -> bool:
        return self in (Verdict.GO, Verdict.NO_GO, Verdict.STOP_FOR_SAFETY)


class Act(StrEnum):
    """The kinds of event in the audit trail."""

    PROTOCOL = "protocol"
    LOAD = "load"
    PULL = "pull"
    PULL_FAILURE = "pull-failure"
    REFUSAL = "refusal"
    ARM_CONFLICT = "arm-conflict"
    OUTCOME_CONFLICT = "outcome-conflict"
    CORRECTION = "correction"
    RETRACTION = "retraction"
    WITHDRAWAL = "withdrawal"
    TRIGGER = "trigger"
    SUPERSEDED = "superseded"
    ANALYSIS = "analysis"
    FAILURE = "failure"
    WARNING = "warning"
    REPORT = "report"
    VIEWING = "viewing"
    REPRODUCTION = "reproduction"
    DECISION = "decision"
    NOTICE = "notice"
    BACKUP = "backup"
    RESTORE = "restore"
    UPGRADE = "upgrade"
    KEY = "key"
    PERSON = "person"
    LOGIN = "login"
    LOGIN_FAILURE = "login-failure"
    LOGOUT = "logout"
    SIGNATURE = "signature"


class Role(StrEnum):
    DATA_MANAGER = "data-manager"
    STATISTICIAN = "statistician"
    MEMBER = "member"
    CHAIR = "chair"
    SPONSOR = "sponsor"
    AUDITOR = "auditor"
    ADMINISTRATOR = "administrator"


class Shape(StrEnum):
    POCOCK = "pocock"
    OBRIEN_FLEMING = "obrien-fleming"


class Control(StrEnum):
    """Where a calibration holds its rate: in the worst null scenario, or with every subtrial null."""

    WORST = "worst"
    GLOBAL = "global"


class ErrorRate(StrEnum):
    SUBTRIAL = "subtrial"
    FAMILY = "family"


class ExportFormat(StrEnum):
    CSV = "csv"
    JSONL = "jsonl"


DATE_FIELDS = ("enrolled_on", "outcome_on", "withdrawn_on")
FIXED_FIELDS = ("patient", "subtrial", "arm", "outcome", *DATE_FIELDS)
FOLLOW_UP = "follow_up"  # A field only where the endpoint is a time; elsewhere a covariate may bear the name.
OUTCOME_FIELDS = ("outcome", "outcome_on", FOLLOW_UP)  # Each endpoint has its own.
EVERY_DOSE = "all"
# Conduct's fields, as they are stored.
SITE = "conduct.site"
DIED_ON = "conduct.died_on"
WITHDRAWAL_REASON = "conduct.withdrawal_reason"
TREATMENT_ENDED_ON = "conduct.treatment_ended_on"
SAFETY_TRIGGERS = ("deaths", "serious")
DAYS_PER_MONTH = 365.25 / 12
DAYS_PER_UNIT = {"days": 1.0, "weeks": 7.0, "months": DAYS_PER_MONTH, "years": 365.25}


def chosen(kind: type[_Word], text: str, where: str) -> _Word:
    try:
        return kind(text)
    except ValueError:
        raise refusal(where, f"found {quoted(text)}. {suggestion(str(text), map(str, kind))}") from None
