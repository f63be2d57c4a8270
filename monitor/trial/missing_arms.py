"""How many patients a look has, or would have, in no arm. The count is the same whichever arms the others are in."""

from collections.abc import Sequence

from monitor.access.handle import Trial, now, reading, require
from monitor.access.principal import Right
from monitor.intake.changes import merge
from monitor.intake.export import read_exports
from monitor.intake.left_out import without_those_left_out
from monitor.intake.sources import Source
from monitor.records.data_cut import data_cut
from monitor.records.harms import Harms
from monitor.service.disagreements import Disagreements


def without_arm_at_look(trial: Trial, number: int) -> int:
    """A look's data are frozen, so arms that are supplied later do not change this."""
    require(trial, Right.READ_CLOSED)
    with reading(trial) as log:
        look = log.completed_look(number).look
        protocol = log.protocol(look.protocol_version)
        if not protocol.randomised:
            return 0
        facts = log.facts(look.position)
    return len(Harms(protocol, data_cut(protocol, facts, look.day, today=look.today)).without_arm)


def without_arm_after(trial: Trial, sources: Sequence[Source]) -> int:
    """Were these files loaded. Nothing is recorded."""
    require(trial, Right.RECORD_DATA)
    with reading(trial) as log:
        protocol = log.protocol()
        if not protocol.randomised:
            return 0
        facts = log.facts()
        admissions = Disagreements.on_record(log).admissions
    exports, _ = read_exports(protocol, sources)
    exports, _ = without_those_left_out(protocol, facts, exports, admissions)
    merge(protocol, facts, exports)
    return len(Harms(protocol, data_cut(protocol, facts, today=protocol.day_of(now(trial)))).without_arm)
