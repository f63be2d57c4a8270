"""What a file gives reason to doubt, though it can be loaded."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Doubt:
    """It stays a query until a later export takes its file's place. It is open, and is kept in the audit trail.

    So `message` quotes no patient's value. It leaves out the file, which is put before it. With `patients` and a
    `field`, the doubt lasts instead for as long as any of them lacks that field.
    """

    kind: str
    message: str
    field: str = ""
    patients: tuple[str, ...] = ()
