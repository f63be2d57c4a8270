"""Labels that a protocol lists twice."""

from collections.abc import Iterable, Iterator

from monitor.common.errors import Problem
from monitor.common.labels import label_key, quoted


def repeats(labels: Iterable[tuple[str, str]], advice: str) -> Iterator[Problem]:
    """`labels` are pairs of a key and a label under it."""
    first_place: dict[str, str] = {}
    for place, label in labels:
        if label_key(label) in first_place:
            yield Problem(place, f"{quoted(label)} is already in {first_place[label_key(label)]}. {advice}")
        first_place.setdefault(label_key(label), place)
