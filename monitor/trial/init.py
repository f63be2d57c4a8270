"""Starting a trial."""

from monitor.access.folders import make_folders
from monitor.access.handle import Trial, database_of, require, writer_on
from monitor.access.principal import Right
from monitor.common.errors import refusal
from monitor.common.files import PathLike
from monitor.common.phrasing import command
from monitor.protocol.parse import parse_protocol, read_protocol_text
from monitor.protocol.plan import Protocol
from monitor.store.migrate import creating


def init(trial: Trial, protocol: PathLike) -> Protocol:
    """Create the trial's folder and database, and record the protocol file as version 1."""
    require(trial, Right.SET_PROTOCOL)
    text = read_protocol_text(protocol)
    plan = parse_protocol(text, str(protocol))
    prepare_folder(trial)
    with creating(database_of(trial)) as connection:
        writer_on(trial, connection).add_protocol(text, {"version": 1})
    return plan


def prepare_folder(trial: Trial) -> None:
    if database_of(trial).revision() is not None:
        advice = f"Choose another folder or database; to change its protocol, use {command('amend')}."
        raise refusal(database_of(trial).name, f"already holds a trial. {advice}")
    try:
        make_folders(trial)
    except OSError as error:
        raise refusal(trial.folder, f"cannot be made a trial folder ({error.strerror}). Choose another.") from None
