"""What the parser must know of each kind of endpoint: its own keys, and its defaults. `endpoints/` has the rest."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class KindKeys:
    """`own` lists, by table, keys that are refused for any kind which does not list them too."""

    required: tuple[str, ...]
    own: Mapping[str, tuple[str, ...]]
    effect_sd: float
    coefficient_sd: float
    may_share_coefficients: bool = False


KEYS_BY_KIND = {
    "continuous": KindKeys(
        required=("sd",),
        own={
            "endpoint": ("sd", "range", "units"),
            "model": ("scale", "working_sd", "coefficient_spread", "precision_shape", "precision_rate"),
            "simulation": ("intercept",),
        },
        effect_sd=10.0,
        coefficient_sd=5.0,
        may_share_coefficients=True,
    ),
    "binary": KindKeys(
        required=("event", "no_event"),
        own={"endpoint": ("event", "no_event", "control_rate"), "model": ("log_odds_unit",)},
        effect_sd=2.5,
        coefficient_sd=2.5,
    ),
}


def keys_of_other_kinds(kind: str, table: str) -> list[str]:
    own = KEYS_BY_KIND[kind].own.get(table, ())
    listed = (key for keys in KEYS_BY_KIND.values() for key in keys.own.get(table, ()))
    return [key for key in dict.fromkeys(listed) if key not in own]
