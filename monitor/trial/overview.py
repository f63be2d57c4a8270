"""The little that the portal's frame needs. Whoever has an account may know it."""

from monitor.access.handle import Trial, reading, require, signing_key_of, writing
from monitor.access.principal import Right
from monitor.store.keys import SigningKey
from monitor.store.seals import obstacle_to_signing
from monitor.trial.documents import letter_to_sign


def trial_title(trial: Trial) -> str:
    with reading(trial) as log:
        return log.protocol().trial.title


def require_able_to_record(trial: Trial) -> None:
    """Without the trail's key nobody can log in, or read a closed report. Nothing is written."""
    file = signing_key_of(trial)
    with reading(trial) as log:
        log.protocol()
        obstacle = obstacle_to_signing(log.connection, SigningKey(file) if file else None)
    if obstacle:
        # The key may just have signed an event that the reading was too early to see. The write lock settles that.
        with writing(trial) as writer:
            writer.require_key()


def current_letter(trial: Trial) -> int | None:
    """The look whose letter has the decisions as they now stand."""
    require(trial, Right.SIGN_LETTERS)
    with reading(trial) as log:
        return letter_to_sign(log)
