"""Words with one meaning throughout the product."""

from enum import StrEnum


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
    NOT_EVALUABLE = "not-evaluable"


class Verdict(StrEnum):
    """What a committee's decision says."""

    GO = "go"
    NO_GO = "no-go"
    CONTINUE = "continue"


class Act(StrEnum):
    """The kinds of event in the audit trail."""

    PROTOCOL = "protocol"
    LOAD = "load"
    REFUSAL = "refusal"
    CORRECTION = "correction"
    RETRACTION = "retraction"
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


class Shape(StrEnum):
    POCOCK = "pocock"
    OBRIEN_FLEMING = "obrien-fleming"


class ErrorRate(StrEnum):
    SUBTRIAL = "subtrial"
    FAMILY = "family"


DATE_FIELDS = ("enrolled_on", "outcome_on", "withdrawn_on")
FIXED_FIELDS = ("patient", "subtrial", "arm", "outcome", *DATE_FIELDS)
DAYS_PER_MONTH = 365.25 / 12
