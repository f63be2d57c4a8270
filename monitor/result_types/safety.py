"""Harm, as a look's results hold it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ArmSafety:
    """Counts of patients. Each is None where the data were not supplied."""

    arm: str
    patients: int
    deaths: int | None
    serious: int | None
    any: int | None
    withdrawn: int | None


@dataclass(frozen=True)
class RuleCheck:
    """One safety rule, numbered from 1, in one subtrial; or with `subtrial` None, in all of them together.

    `probability` is None where the rule cannot be judged: its data were not supplied, or an arm has no patients.
    """

    rule: int
    subtrial: str | None
    treated: int
    treated_with_event: int | None
    controls: int
    controls_with_event: int | None
    probability: float | None
    threshold: float
    crossed: bool
    dose: str | None = None


@dataclass(frozen=True)
class Safety:
    """`alerts` are the `checks` that are crossed. `deaths_without_arm` are in none of the `arms`."""

    arms: tuple[ArmSafety, ...]
    alerts: tuple[RuleCheck, ...] = ()
    checks: tuple[RuleCheck, ...] = ()
    deaths_without_arm: int = 0
