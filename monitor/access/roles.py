"""The one table of what each role may do."""

from monitor.access.principal import Right
from monitor.protocol.vocabulary import Role

_DATA = {Right.READ_OPEN, Right.READ_OPEN_REPORTS, Right.RECORD_DATA}
_COMMITTEE = {Right.READ_OPEN_REPORTS, Right.READ_RELEASED}

RIGHTS: dict[Role, frozenset[Right]] = {
    Role.DATA_MANAGER: frozenset(_DATA),
    Role.STATISTICIAN: frozenset(
        _DATA
        | _COMMITTEE
        | {Right.SUPPLY_ARMS, Right.RUN_LOOKS, Right.READ_CLOSED, Right.SIGN_REPORTS, Right.APPROVE_PEOPLE}
    ),
    Role.MEMBER: frozenset(_COMMITTEE),
    Role.CHAIR: frozenset(
        _COMMITTEE | {Right.SEE_READERS, Right.DECIDE, Right.READ_LETTERS, Right.SIGN_LETTERS, Right.APPROVE_PEOPLE}
    ),
    Role.SPONSOR: frozenset({Right.READ_OPEN_REPORTS, Right.READ_LETTERS}),
    Role.AUDITOR: frozenset({Right.READ_TRAIL}),
    Role.ADMINISTRATOR: frozenset({Right.MANAGE_PEOPLE}),
}


def is_unblinded(role: Role) -> bool:
    return Right.READ_RELEASED in RIGHTS[role]
