"""New ids whose values are those of a known patient, as when a source has been renumbered."""

import math
from collections import defaultdict
from collections.abc import Collection

from monitor.intake.closed import is_closed
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import DATE_FIELDS
from monitor.records.facts import Facts, Values
from monitor.records.visits import field_of

_CHANCE = 0.05  # of any such match among different patients
_FEWEST_RENUMBERED = 5
_BEYOND_CHANCE = 8  # times the matches expected


def open_values(protocol: Protocol, values: Values) -> Values:
    """A match that took in the closed field would tell a blinded person something of it."""
    return {
        name: value for name, value in values.items() if value is not None and not is_closed(protocol, field_of(name))
    }


def repeats_values(protocol: Protocol, facts: Facts, new: str, known: str) -> bool:
    """Whether the new patient still has every value of the known one, and perhaps more."""
    old = open_values(protocol, facts.values_of(known))
    return bool(old) and old.items() <= open_values(protocol, facts.values_of(new)).items()


def repeated_patients(
    protocol: Protocol, facts: Facts, known: Collection[str], vanished: Collection[str]
) -> dict[str, str]:
    """By new id, the known patient whom it repeats. `facts` include the load."""
    new = facts.patients.keys() - known
    if not (new and known):
        return {}
    # By the names that a patient has values under, and then by those values.
    alike: dict[tuple[str, ...], dict[tuple[object, ...], list[str]]] = defaultdict(lambda: defaultdict(list))
    variety = defaultdict(set)
    for patient in known:
        values = sorted(open_values(protocol, facts.patients[patient]).items())
        alike[tuple(name for name, _ in values)][tuple(value for _, value in values)].append(patient)
        for name, value in values:
            variety[field_of(name)].add(value)
    sure = {}
    possible = {}
    by_chance = 0.0  # the matches to be expected among different patients
    for names, by_values in alike.items():
        # Dates move together, so only the most telling of them is counted.
        fields = set(map(field_of, names))
        dates = max((len(variety[field]) for field in fields if field in DATE_FIELDS), default=1)
        combinations = dates * math.prod(len(variety[field]) for field in fields if field not in DATE_FIELDS)
        by_chance += len(new) * len(by_values) / combinations
        if len(names) > 1:
            for patient in sorted(new):
                twins = by_values.get(tuple(map(facts.patients[patient].get, names)), [])
                if len(twins) == 1:
                    possible[patient] = twins[0]
                    if twins[0] in vanished or len(new) * len(known) < _CHANCE * combinations:
                        sure[patient] = twins[0]
    # Each match may be chance, but not so many of them, nor a different patient for nearly every new id.
    renumbered = len(set(possible.values())) >= max(_FEWEST_RENUMBERED, min(0.9 * len(new), _BEYOND_CHANCE * by_chance))
    return possible if renumbered else sure
