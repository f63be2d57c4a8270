"""What each value on record was before, and how it went."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from monitor.records.facts import Origin, Place, Values


class PastValues:
    """Only a correction or a gap in the record asks, so an ordinary load never pays for the index."""

    def __init__(self, origins: Sequence[Origin] = ()) -> None:
        self._origins = origins

    @cached_property
    def _by_record(self) -> dict[tuple[str, str], list[Origin]]:
        found = defaultdict(list)
        for origin in self._origins:
            found[origin.patient, origin.item].append(origin)
        return found

    def was_retracted(self, place: Place) -> bool:
        """By hand. A file also clears a value, when follow-up moves on without its time or its date."""
        for origin in reversed(self._by_record.get((place.patient, place.item), ())):
            if place.name in (values := origin.values):
                return values[place.name] is None and not origin.source
        return False

    def once_held(self, patient: str, item: str, values: Values) -> bool:
        """Whether these values have all been on record at one time."""
        held = Values()
        for origin in self._by_record.get((patient, item), ()):
            held |= origin.values
            if values.items() <= held.items():
                return True
        return False
