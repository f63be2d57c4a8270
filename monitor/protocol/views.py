"""One dose and one endpoint of a trial, as a protocol of its own.

The model, the rule and most of a report know only two arms and one endpoint. A further dose or endpoint is the same
work on another view.
"""

from functools import lru_cache

from monitor.protocol.kinds import KEYS_BY_KIND, kind_name
from monitor.protocol.plan import PlannedLook, Protocol, Secondary
from monitor.protocol.values import FrozenDict
from monitor.protocol.vocabulary import OUTCOME_FIELDS


def share_of_dose(protocol: Protocol, open_doses: int, *, with_control: bool) -> float:
    """The share of patients that go to one dose, and perhaps to control, while so many doses are open."""
    allocation = protocol.simulation.allocation
    return (allocation + with_control) / (open_doses * allocation + 1)


def comparison_share(protocol: Protocol) -> float:
    """Of a subtrial's patients, those planned for one dose and the controls: (a + 1) / (D a + 1) at allocation a."""
    return share_of_dose(protocol, len(protocol.doses), with_control=True)


@lru_cache(maxsize=256)
def of_dose(protocol: Protocol, dose: str | None) -> Protocol:
    """The other doses are `other` arms, and every count is the comparison's share."""
    if dose is None:
        return protocol
    arms = protocol.arms
    share = comparison_share(protocol)

    def part(count: int | None) -> int | None:
        return count and max(1, round(count * share))

    def scaled(look: PlannedLook) -> PlannedLook:
        counts: dict[str, object] = {
            key: part(getattr(look, key)) for key in ("outcomes", "enrolled", "outcomes_each", "events")
        }
        own = look.per_subtrial
        counts["per_subtrial"] = (
            FrozenDict({name: part(count) for name, count in own.items()}) if isinstance(own, dict) else part(own)
        )
        return look.model_copy(update=counts)

    others = tuple(code for code, own in arms.dose_by_code.items() if own != dose)
    two_arms = {"treatment": arms.doses[dose], "other": others + arms.other, "doses": FrozenDict()}
    subtrials = tuple(
        one.model_copy(
            update={
                "size": part(one.size),
                "events": part(one.events),
                "per_month": one.per_month and one.per_month * share,
            }
        )
        for one in protocol.subtrials
    )
    return protocol.model_copy(
        update={
            "arms": arms.model_copy(update=two_arms),
            "subtrials": subtrials,
            "looks": tuple(map(scaled, protocol.looks)),
        }
    )


@lru_cache(maxsize=256)
def of_endpoint(protocol: Protocol, secondary: Secondary | None) -> Protocol:
    """As if that endpoint were the primary and only one. None is the primary itself."""
    if secondary is None:
        return protocol
    may_share = KEYS_BY_KIND[kind_name(protocol.trial.design, secondary.type)].may_share_coefficients
    columns = {field: column for field, column in protocol.columns.items() if field not in OUTCOME_FIELDS}
    # These are on the primary endpoint's scale.
    own_keys = dict.fromkeys(("margin", "reference_rate", "events"))
    rule = {"margin": secondary.margin, "go": secondary.go or protocol.decision.go, "null": None, "spending": None}
    assumed: dict[str, object] = {"covariates": FrozenDict(), "intercept": 0.0}
    if secondary.outcome_delay_days is not None:
        assumed["outcome_delay_days"] = secondary.outcome_delay_days
    return protocol.model_copy(
        update={
            "endpoint": secondary.endpoint,
            "secondary": (),
            "columns": FrozenDict(columns | secondary.columns),
            "subtrials": tuple(one.model_copy(update=own_keys) for one in protocol.subtrials),
            "decision": protocol.decision.model_copy(update=rule),
            "model": protocol.model if may_share else protocol.model.model_copy(update={"coefficients": "separate"}),
            "simulation": protocol.simulation.model_copy(update=assumed),
            "calibration": None,
        }
    )


def every_endpoint(protocol: Protocol) -> tuple[Secondary | None, ...]:
    return (None, *protocol.secondary)


def stored_as(secondary: Secondary | None, field: str) -> str:
    """The name in the trial's records of a field of that endpoint's view."""
    return secondary.stored_name(field) if secondary and field in secondary.columns else field


def owner_of(protocol: Protocol, stored: str) -> tuple[Secondary | None, str]:
    """The endpoint whose view reads a stored field, and the field's name there."""
    if stored not in protocol.endpoint.baseline_fields:
        for secondary in protocol.secondary:
            for field in (*secondary.columns, *secondary.baseline_fields):
                if stored_as(secondary, field) == stored:
                    return secondary, field
    return None, stored
