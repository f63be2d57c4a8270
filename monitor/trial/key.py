"""Making the key that signs a trail, and replacing one."""

from dataclasses import dataclass
from pathlib import Path

from monitor.access.handle import Trial, require, signing_with, writing
from monitor.access.principal import Right
from monitor.common.errors import refusal
from monitor.common.files import PathLike
from monitor.common.phrasing import option
from monitor.protocol.vocabulary import Act
from monitor.store.keys import SigningKey, public_file, require_new_key_file, write_key
from monitor.store.seals import seal_on_commit, signing_public_key
from monitor.store.writer import Writer


@dataclass(frozen=True)
class Key:
    """`key` is the public key in hexadecimal, as the trail names it."""

    file: str
    public_key: str
    key: str


def make_key(file: PathLike) -> Key:
    """Write a new Ed25519 key that only its owner can read, and its public half as FILE.pub."""
    return _described(write_key(Path(file)))


def take_over(trial: Trial, file: PathLike, *, reason: str) -> Key:
    """Make a new key, and record that it signs the trial from now on, in place of a lost or retired one."""
    require(trial, Right.MAINTAIN)
    path = Path(file)
    require_take_over(path, reason)
    with writing(signing_with(trial, path)) as log:
        return _described(record_take_over(log, path, reason))


def require_take_over(file: Path, reason: str) -> None:
    if not reason.strip():
        raise refusal(option("reason"), "is needed when a new key takes over. Say what became of the old one.")
    require_new_key_file(file)


def record_take_over(log: Writer, file: Path, reason: str) -> SigningKey:
    """The key is always new, so that none ever signs two histories. It is on disk before the trial depends on it."""
    key = write_key(file)
    seal_on_commit(log.connection, file, taking_over=True)
    log.append(Act.KEY, {"key": key.public, "replaces": signing_public_key(log.connection)}, reason=reason)
    return key


def _described(key: SigningKey) -> Key:
    return Key(str(key.file), str(public_file(key.file)), key.public)
