"""What the parser must know of each kind of endpoint: its own keys, and its defaults. `endpoints/` has the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class KindKeys:
    """`own` lists, by table, keys that are refused for any kind which does not list them too.

    `model_defaults` stand in for those of `[model]`, which are the paper's.
    """

    described: str
    required: tuple[str, ...]
    own: Mapping[str, tuple[str, ...]]
    effect_sd: float
    coefficient_sd: float
    may_share_coefficients: bool = False
    follows_up: bool = False
    model_defaults: Mapping[str, float] = field(default_factory=dict)


KEYS_BY_KIND = {
    "continuous": KindKeys(
        described="a continuous endpoint",
        required=("sd",),
        own={
            "endpoint": ("sd", "range", "units", "covariates", "factors", "change_from"),
            "model": (
                "scale",
                "working_sd",
                "coefficient_spread",
                "precision_shape",
                "precision_rate",
                "coefficient_sd",
            ),
            "simulation": ("intercept", "allocation", "covariate_strength", "outcome_delay_days"),
        },
        effect_sd=10.0,
        coefficient_sd=5.0,
        may_share_coefficients=True,
    ),
    "binary": KindKeys(
        described="a binary endpoint",
        required=("event", "no_event"),
        own={
            "endpoint": ("event", "no_event", "control_rate", "covariates", "factors"),
            "model": ("log_odds_unit", "coefficient_sd"),
            "simulation": ("allocation", "covariate_strength", "outcome_delay_days"),
        },
        effect_sd=2.5,
        coefficient_sd=2.5,
    ),
    "time-to-event": KindKeys(
        described="a time-to-event endpoint",
        required=("event", "no_event"),
        own={
            "endpoint": ("event", "no_event", "covariates", "factors", "time_unit", "max_follow_up", "control_median"),
            "model": ("log_odds_unit", "coefficient_sd"),
            "simulation": ("allocation", "covariate_strength"),
        },
        effect_sd=2.5,
        coefficient_sd=2.5,
        follows_up=True,
    ),
    "response-rate": KindKeys(
        described="a single-arm design",
        required=("event", "no_event"),
        own={
            "endpoint": ("event", "no_event", "reference_rate"),
            "model": ("log_odds_unit",),
            "simulation": ("outcome_delay_days",),
        },
        effect_sd=2.5,
        coefficient_sd=2.5,
        # On the log odds scale itself, so that published priors can be typed in as they are printed.
        model_defaults={
            "log_odds_unit": 1.0,
            "slab_lower": 0.002,
            "slab_upper": 0.2,
            "spike": 20.0,
            "mu_sd": 2.5,
            "tau_scale": 1.0,
            "nex_sd": 2.5,
        },
    ),
}


def kind_name(design: object, endpoint_type: str) -> str:
    """A single-arm design has one kind of endpoint. The parser refuses it any type but binary."""
    return "response-rate" if design == "single-arm" else endpoint_type


def keys_of_other_kinds(kind: str, table: str) -> list[str]:
    own = KEYS_BY_KIND[kind].own.get(table, ())
    listed = (key for keys in KEYS_BY_KIND.values() for key in keys.own.get(table, ()))
    return [key for key in dict.fromkeys(listed) if key not in own]
