"""Ed25519 keys on disk, and the last head that each one signed.

`cryptography` is imported on first use, so that reading a trial does not wait for it.
"""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from monitor.common.errors import Problem, refusal, refuse_any
from monitor.common.files import OWNER_ONLY, read_bytes, require_writable, write_whole
from monitor.common.limits import MEGABYTE
from monitor.common.phrasing import command

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

# Every record has this length, within one disk sector, so one write replaces it whole or not at all.
_HEAD_BYTES = 256


@dataclass(frozen=True)
class SignedHead:
    """`trial` is the hash of event 1, `seal` the seal's number, and `head` the hash of event `last`."""

    trial: str
    seal: int
    last: int
    head: str


def public_file(key: Path) -> Path:
    return key.with_name(f"{key.name}.pub")


def head_file(key: Path) -> Path:
    return key.with_name(f"{key.name}.head")


class SigningKey:
    """`public` is the public key in hexadecimal, as seals hold it."""

    def __init__(self, file: Path) -> None:
        self.file = file
        private = _private_key(read_bytes(file, MEGABYTE))
        if private is None:
            raise refusal(file, f"is not a signing key. Name the private file that {command('key')} wrote.")
        self._private = private
        self.public = private.public_key().public_bytes_raw().hex()

    def sign(self, message: bytes) -> str:
        return self._private.sign(message).hex()

    def last_signed(self) -> SignedHead | None:
        """This also proves, before anything is committed, that the next head can be kept."""
        try:
            with self._locked_head() as descriptor:
                return self._read_head(descriptor)
        except OSError as error:
            advice = "The account that signs must be able to write it."
            raise refusal(head_file(self.file), f"cannot be opened ({error.strerror}). {advice}") from None

    def keep(self, signed: SignedHead) -> None:
        """Call only after the commit: a kept head may lag behind the trail, but one ahead of it stops the trial."""
        with self._locked_head() as descriptor:
            kept = self._read_head(descriptor)
            # The database's lock is already released, so a later writer may have got here first.
            if kept and (kept.trial != signed.trial or kept.seal >= signed.seal):
                return
            os.pwrite(descriptor, json.dumps(asdict(signed)).ljust(_HEAD_BYTES - 1).encode() + b"\n", 0)
            if kept is None:
                # Later records need no wait for the disk, since a power cut can only bring back an earlier one.
                os.fsync(descriptor)

    @contextmanager
    def _locked_head(self) -> Iterator[int]:
        # flock belongs to the opening, so it keeps threads apart as well as processes, and dies with its holder.
        descriptor = os.open(head_file(self.file), os.O_RDWR | os.O_CREAT, OWNER_ONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            try:
                yield descriptor
            finally:
                fcntl.flock(descriptor, fcntl.LOCK_UN)  # Closing is not enough if another thread has forked.
        finally:
            os.close(descriptor)

    def _read_head(self, descriptor: int) -> SignedHead | None:
        record = os.pread(descriptor, _HEAD_BYTES, 0)
        if not record:
            return None
        try:
            found = json.loads(record)
            return SignedHead(str(found["trial"]), int(found["seal"]), int(found["last"]), str(found["head"]))
        except (ValueError, TypeError, KeyError):
            advice = "Verify the trail against an anchor, then remove this file; the next write makes it anew."
            raise refusal(head_file(self.file), f"is damaged. {advice}") from None


@lru_cache(maxsize=4)
def _private_key(pem: bytes) -> "Ed25519PrivateKey | None":
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    try:
        key = load_pem_private_key(pem, password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        return None
    return key if isinstance(key, Ed25519PrivateKey) else None


def read_public_key(file: Path) -> str:
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
    from cryptography.hazmat.primitives.serialization import load_pem_public_key

    try:
        key = load_pem_public_key(read_bytes(file, MEGABYTE))
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise refusal(file, f"is not a public key. Name the .pub file that {command('key')} wrote.")
    return key.public_bytes_raw().hex()


def signature_holds(public: str, signature: str, message: bytes) -> bool:
    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

    try:
        # It returns None on success, and raises otherwise.
        Ed25519PublicKey.from_public_bytes(bytes.fromhex(public)).verify(bytes.fromhex(signature), message)
    except (InvalidSignature, ValueError, TypeError):
        return False
    return True


def require_new_key_file(file: Path) -> None:
    require_writable(file)
    refuse_any(
        Problem(str(path), "already exists, and a key overwrites nothing. Choose a new name.")
        for path in (file, public_file(file), head_file(file))
        if os.path.lexists(path)
    )


def write_key(file: Path) -> SigningKey:
    """Both halves are PEM, which OpenSSL reads."""
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, PublicFormat

    require_new_key_file(file)
    key = Ed25519PrivateKey.generate()
    public = key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
    write_whole(public_file(file), public.decode())
    write_whole(file, key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode(), OWNER_ONLY)
    return SigningKey(file)
