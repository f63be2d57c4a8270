"""From a data cut to results. Running a look and reproducing it both come through here."""

import platform
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version

from monitor.protocol.plan import Protocol
from monitor.records.data_cut import DataCut, data_cut
from monitor.records.facts import Facts
from monitor.records.patients import Patient
from monitor.result_types.analysis import Analysis
from monitor.result_types.looks import Look
from monitor.store.reader import Reader

_PACKAGES = ("basket-monitor", "numpy", "scipy", "numba", "pymc", "sqlalchemy")


@dataclass(frozen=True)
class LookData:
    """What a look is computed from."""

    protocol: Protocol
    cut: DataCut
    stopped: Collection[str]
    facts: Facts


@cache
def software_versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES} | {"python": platform.python_version()}


def data_of(log: Reader, look: Look) -> LookData:
    protocol = log.protocol(look.protocol_version)
    facts = log.facts(look.position)
    cut = data_cut(protocol, facts, look.day, today=look.today)
    return LookData(protocol, cut, set(log.stopped_for(look)), facts)


def compute_look(look: Look, data: LookData, *, crosscheck: bool) -> Analysis:
    from monitor.analysis.estimates import analyse_patients
    from monitor.analysis.safety import with_safety
    from monitor.design.predictive import predictive_probabilities

    protocol = data.protocol
    patients = data.cut.patients
    analysis = analyse_patients(protocol, patients, look.rule, data.stopped)
    analysis = with_safety(protocol, data.cut, analysis)
    # There is nothing to predict of a subtrial at its final look, or after it.
    ended = {name for name in protocol.ids if look.is_final_for(name) or name in look.complete}
    if chances := predictive_probabilities(protocol, patients, data.stopped, ended):
        subtrials = tuple(replace(result, predictive=chances.get(result.id)) for result in analysis.subtrials)
        analysis = replace(analysis, subtrials=subtrials)
    return with_crosscheck(protocol, patients, analysis) if crosscheck else analysis


def with_crosscheck(protocol: Protocol, patients: Sequence[Patient], analysis: Analysis) -> Analysis:
    from monitor.model.twin.crosscheck import crosscheck

    return replace(analysis, crosscheck=crosscheck(protocol, patients, analysis))
