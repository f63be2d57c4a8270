"""Harm by arm, with the controls that each arm may be compared with."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Arm
from monitor.records.data_cut import DataCut
from monitor.records.harms import ArmPatients, Harms


class ComparedHarms(Harms):
    """`not_concurrent` has, by dose, the patients who enrolled while it was not open."""

    def __init__(self, protocol: Protocol, cut: DataCut, not_concurrent: Mapping[str, Collection[str]]) -> None:
        super().__init__(protocol, cut)
        self._not_concurrent = not_concurrent

    @property
    def treated(self) -> list[ArmPatients]:
        return [arm for arm in self.arms if arm.arm is Arm.TREATMENT]

    def controls_for(self, arm: ArmPatients) -> ArmPatients:
        """Of a randomised trial. They are the same controls as a safety rule counts."""
        controls = next(one for one in self.arms if one.arm is Arm.CONTROL)
        if arm.arm is Arm.TREATMENT and (late := self._not_concurrent.get(arm.name)):
            return replace(controls, patients=controls.patients.difference(late))
        return controls
