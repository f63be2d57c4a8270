"""The little that the portal's frame needs. Whoever has an account may know it."""

from monitor.access.handle import Trial, reading, require
from monitor.access.principal import Right
from monitor.trial.documents import letter_to_sign


def trial_title(trial: Trial) -> str:
    with reading(trial) as log:
        return log.protocol().trial.title


def current_letter(trial: Trial) -> int | None:
    """The look whose letter has the decisions as they now stand."""
    require(trial, Right.SIGN_LETTERS)
    with reading(trial) as log:
        return letter_to_sign(log)
