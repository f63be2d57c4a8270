"""What a kind of endpoint that follows its patients hands to reports, which only lay it out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from monitor.common.tables import Table
from monitor.records.patients import Patient

# Under each name, a list of patients for each arm, the treated one first.
PatientsByArm = Mapping[str, Sequence[Sequence[Patient]]]
Point = tuple[float, float]  # a time, and the share still without the event


class Standing(NamedTuple):
    """Counts of some patients who have an outcome. `withdrew` is None where withdrawals were not supplied."""

    patients: int
    events: int
    followed: int
    withdrew: int | None


@dataclass(frozen=True)
class Curve:
    """`times` has every patient's, in order, so that those at risk can be counted at any time."""

    steps: Sequence[Point]
    censored: Sequence[Point]
    times: Sequence[float]


@dataclass(frozen=True)
class Curves:
    caption: str
    by_arm: Mapping[str, Curve]
    time_axis: str
    share_axis: str
    description: str
    note: str


@dataclass(frozen=True)
class Course:
    """Outcomes over time. `cautions` are for page one, by subtrial."""

    figures: Sequence[Curves]
    tables: Sequence[Table]
    cautions: Mapping[str, str]
