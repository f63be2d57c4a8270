"""How two versions of a protocol differ."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from monitor.protocol.plan import Protocol


@dataclass(frozen=True)
class Difference:
    """One protocol key before and after an amendment; None where it was not set."""

    key: str
    old: Any
    new: Any


def differences(old: Protocol, new: Protocol) -> list[Difference]:
    return _compare(old.model_dump(mode="json"), new.model_dump(mode="json"))


def rule_changes(old: Protocol, new: Protocol) -> list[str]:
    """The keys that changed and can change a recommendation. A whole look or subtrial is named once."""

    def compared(protocol: Protocol, other: Protocol) -> dict[str, Any]:
        kept = {code: arm for code, arm in protocol.arms.meaning_by_code.items() if code in other.arms.by_code}
        outcome = protocol.column_of("outcome").model_dump(mode="json")
        rules = protocol.rules()
        for secondary, settings in zip(protocol.required, rules.pop("secondary", ()), strict=True):
            # By id, and as one value: an endpoint that becomes required, or ceases to be, is then named once.
            rules[f"secondary.{secondary.id}"] = [settings, secondary.outcome.model_dump(mode="json")]
        return rules | {"arms": sorted(kept.items()), "columns": {"outcome": [*outcome.items()]}}

    keys = (change.key for change in _compare(compared(old, new), compared(new, old)))
    return list(dict.fromkeys("".join(key.partition("]")[:2]) for key in keys))


def _compare(old: dict[str, Any], new: dict[str, Any]) -> list[Difference]:
    before = dict(_flattened("", old))
    after = dict(_flattened("", new))
    return [
        Difference(key, before.get(key), after.get(key)) for key in after | before if before.get(key) != after.get(key)
    ]


def _flattened(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flattened(f"{key}.{name}" if key else name, inner)
    elif key in ("subtrials", "looks", "safety_rules", "secondary"):
        for number, table in enumerate(value, 1):
            yield from _flattened(f"{key}[{number}]", table)
    else:
        yield key, value
