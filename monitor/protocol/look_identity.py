"""Which look a look is. It is known by its triggers, not its place in the plan, so no amendment makes it run again."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache

_EITHER = " or "
_IN_PLACE_OF = " in place of "
_SUBTRIALS = " for subtrials "
_COUNT_WORDS = {
    "outcomes": "{:,} outcomes",
    "enrolled": "{:,} patients enrolled",
    "outcomes_each": "{:,} outcomes in every open subtrial",
    "events": "{:,} events",
    "deaths": "{:,} deaths",
    "serious": "{:,} patients with a serious event",
}
_ONE = {"events": "the first event", "deaths": "the first death", "serious": "the first serious event"}

Count = tuple[str, int]  # a trigger's name, and its number
OwnLook = tuple[str, int | None]  # a subtrial, and its outcomes at the look; None at its own final look


def describe_count(count: Count) -> str:
    trigger, number = count
    if number == 1 and trigger in _ONE:
        return _ONE[trigger]
    return _COUNT_WORDS[trigger].format(number)


def describe_own(own: OwnLook) -> str:
    subtrial, outcomes = own
    return f"{outcomes:,} outcomes in {subtrial}" if outcomes else f"the end of {subtrial}"


@dataclass(frozen=True)
class LookIdentity:
    """`on` is by the trial's own clock, so that amending the time zone does not make a past date new.

    `second_pass` tells apart the two times that a clock shows as it is put back. `asked_at` is the audit event at which
    someone asked for the look; if `retaken`, it takes the place of a planned one that failed. `own` are the subtrials
    for which it is a look of their own.
    """

    counts: tuple[Count, ...] = ()
    on: datetime | None = None
    second_pass: bool = False
    final: bool = False
    asked_at: int | None = None
    retaken: bool = False
    own: tuple[OwnLook, ...] = ()

    @property
    def original(self) -> "LookIdentity":
        """The look that this one takes the place of, or else itself."""
        return replace(self, asked_at=None, retaken=False) if self.retaken else self

    def retaken_at(self, event: int) -> "LookIdentity":
        return replace(self, asked_at=event, retaken=True)

    @property
    def key(self) -> str:
        """As the database and the trail hold it. Stored trials rely on these spellings."""
        if self.retaken:
            return f"again {self.asked_at}{_IN_PLACE_OF}{self.original.key}"
        if self.own:
            # As JSON, since a subtrial's id may hold anything.
            return f"{replace(self, own=()).key or 'look'}{_SUBTRIALS}{json.dumps(dict(self.own))}"
        if self.asked_at is not None:
            return f"{'final' if self.final else 'request'} {self.asked_at}"
        if self.final:
            return "final"
        triggers = [f"{trigger}={number}" for trigger, number in self.counts]
        if self.on:
            triggers.append(f"on={self.on:%Y-%m-%dT%H:%M:%S}{'+' if self.second_pass else ''}")
        return _EITHER.join(triggers)

    def __str__(self) -> str:
        if self.final:
            return "the final look"
        triggers = list(map(describe_count, self.counts))
        if self.on:
            triggers.append(f"the date {self.on.date()}")
        reasons = [" or ".join(triggers)] if triggers else []
        reasons += map(describe_own, self.own)
        return f"the look planned for {'; '.join(reasons)}" if reasons else "an unplanned look"


FINAL = LookIdentity(final=True)


@lru_cache(maxsize=4096)
def identity_of(key: str) -> LookIdentity:
    """The one place where a stored key is read."""
    word, _, rest = key.partition(" ")
    if word == "again":
        event, _, original = rest.partition(_IN_PLACE_OF)
        return identity_of(original).retaken_at(int(event))
    whole_trial, _, own = key.partition(_SUBTRIALS)
    if own:
        identity = LookIdentity() if whole_trial == "look" else identity_of(whole_trial)
        return replace(identity, own=tuple(json.loads(own).items()))
    if word in ("final", "request"):
        return LookIdentity(final=word == "final", asked_at=int(rest) if rest else None)
    triggers = dict(trigger.split("=") for trigger in key.split(_EITHER))
    on = triggers.pop("on", "")
    return LookIdentity(
        counts=tuple((trigger, int(number)) for trigger, number in triggers.items()),
        on=datetime.fromisoformat(on.rstrip("+")) if on else None,
        second_pass=on.endswith("+"),
    )


class PastLooks:
    """The looks that have fallen due, whatever became of them."""

    def __init__(self, identities: Iterable[LookIdentity] = ()) -> None:
        self._identities: set[LookIdentity] = set()
        self._counts: set[Count] = set()
        self.own: set[OwnLook] = set()
        self.final = False
        self.add(identities)

    def add(self, identities: Iterable[LookIdentity]) -> None:
        for identity in identities:
            self._identities.add(replace(identity, own=()) if identity.own else identity)
            self.own.update(identity.own)
            self._counts.update(identity.counts)
            self.final = self.final or identity == FINAL

    def copy(self) -> "PastLooks":
        twin = PastLooks(self._identities)
        twin.own = set(self.own)
        return twin

    @property
    def complete(self) -> frozenset[str]:
        """The subtrials whose own final look has come."""
        return frozenset(subtrial for subtrial, outcomes in self.own if outcomes is None)

    def __contains__(self, identity: LookIdentity) -> bool:
        """Any of its counts will do. A date beside a count may never have come, and stays free for another look."""
        return identity in self._identities or not self._counts.isdisjoint(identity.counts)

    def by_date_alone(self) -> list[LookIdentity]:
        """Latest first."""
        dated = [one for one in self._identities if one.on and not (one.counts or one.retaken)]
        return sorted(dated, key=lambda one: (one.on, one.second_pass), reverse=True)


def describe_key(key: str) -> str:
    """A look that never ran, in words."""
    return str(identity_of(key))
