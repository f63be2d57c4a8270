"""Telling an export that has lost a column from a file of another kind, which never had it."""

from collections.abc import Set

from monitor.intake.past_files import EVENTS
from monitor.protocol.plan import Protocol
from monitor.protocol.views import every_endpoint, stored_as
from monitor.protocol.vocabulary import DIED_ON, TREATMENT_ENDED_ON

# A file of one of these lists only the few patients whom it concerns.
SPARSE = frozenset({EVENTS, "withdrawn_on", DIED_ON, TREATMENT_ENDED_ON})


def outcome_fields(protocol: Protocol) -> set[str]:
    return {stored_as(secondary, "outcome") for secondary in every_endpoint(protocol)}


def lost_fields(protocol: Protocol, before: Set[str], now: Set[str], *, same_source: bool) -> set[str]:
    """Never the arm, since one export may be made both with it and without.

    Unless it is known to be the `same_source`, most of the two files' fields must be the same.
    """
    lost = set(before - now) - {"arm"}
    gained = now - before
    kept = now & before
    if not kept or gained & {EVENTS, *outcome_fields(protocol)}:
        return set()
    # With only two columns to begin with, it is the file of the subtrial that has lost the other.
    half_left = not gained and len(kept) == len(lost) and "subtrial" in kept
    return lost if same_source or half_left or len(kept) > len(lost) + len(gained) else set()


def is_another_kind(fields: Set[str], other: Set[str]) -> bool:
    """Whether `other` is more than the same export, of other patients and with further columns."""
    return not (fields - {"arm"}) <= other
