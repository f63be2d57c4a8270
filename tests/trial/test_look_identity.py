from datetime import datetime

import pytest

from monitor.protocol.look_identity import FINAL, LookIdentity, identity_of

SPRING = datetime(2026, 3, 1)


@pytest.mark.parametrize(
    ("key", "identity"),
    [
        ("outcomes=48", LookIdentity(counts=(("outcomes", 48),))),
        ("enrolled=9 or on=2026-03-01T00:00:00", LookIdentity(counts=(("enrolled", 9),), on=SPRING)),
        ("on=2026-03-01T00:00:00+", LookIdentity(on=SPRING, second_pass=True)),
        ("final", FINAL),
        ("final 31", LookIdentity(final=True, asked_at=31)),
        ("request 7", LookIdentity(asked_at=7)),
        ("again 9 in place of final", FINAL.retaken_at(9)),
        ("again 9 in place of outcomes_each=5", LookIdentity(counts=(("outcomes_each", 5),)).retaken_at(9)),
    ],
)
def test_every_kind_of_key_that_a_release_stored_still_reads(key, identity):
    assert identity_of(key) == identity
    assert identity.key == key
