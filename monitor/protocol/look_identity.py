"""Which look a look is. It is known by its triggers, not its place in the plan, so no amendment makes it run again."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache

_EITHER = " or "
_IN_PLACE_OF = " in place of "
_COUNT_WORDS = {
    "outcomes": "{:,} outcomes",
    "enrolled": "{:,} patients enrolled",
    "outcomes_each": "{:,} outcomes in every open subtrial",
}

Count = tuple[str, int]  # a trigger's name, and its number


def describe_count(count: Count) -> str:
    trigger, number = count
    return _COUNT_WORDS[trigger].format(number)


@dataclass(frozen=True)
class LookIdentity:
    """`on` is by the trial's own clock, so that amending the time zone does not make a past date new.

    `second_pass` tells apart the two times that a clock shows as it is put back. `asked_at` is the audit event at which
    someone asked for the look; with triggers beside it, the look takes the place of a planned one that failed.
    """

    counts: tuple[Count, ...] = ()
    on: datetime | None = None
    second_pass: bool = False
    final: bool = False
    asked_at: int | None = None
    retaken: bool = False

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
        return f"the look planned for {' or '.join(triggers)}" if triggers else "an unplanned look"


FINAL = LookIdentity(final=True)


@lru_cache(maxsize=4096)
def identity_of(key: str) -> LookIdentity:
    """The one place where a stored key is read."""
    word, _, rest = key.partition(" ")
    if word == "again":
        event, _, original = rest.partition(_IN_PLACE_OF)
        return identity_of(original).retaken_at(int(event))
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
        self.final = False
        self.add(identities)

    def add(self, identities: Iterable[LookIdentity]) -> None:
        for identity in identities:
            self._identities.add(identity)
            self._counts.update(identity.counts)
            self.final = self.final or identity == FINAL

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
