"""From a data cut to results. Running a look and reproducing it both come through here."""

import platform
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version

from monitor.protocol.plan import Protocol
from monitor.records.data_cut import DataCut, data_cut
from monitor.records.event_forecast import EventForecast
from monitor.records.facts import Facts
from monitor.records.patients import Patient, accrual_of
from monitor.result_types.analysis import Analysis, Boundary
from monitor.result_types.looks import Look
from monitor.store.reader import Reader

_PACKAGES = ("basket-monitor", "numpy", "scipy", "numba", "pymc", "sqlalchemy")


@dataclass(frozen=True)
class LookData:
    """What a look is computed from. `earlier` are the results that a spending function must allow for."""

    protocol: Protocol
    cut: DataCut
    stopped: Collection[str]
    facts: Facts
    earlier: Sequence[Analysis] = ()
    predicts_dropout: bool = True


@cache
def software_versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES} | {"python": platform.python_version()}


def data_of(log: Reader, look: Look) -> LookData:
    protocol = log.protocol(look.protocol_version)
    facts = log.facts(look.position)
    cut = data_cut(protocol, facts, look.day, today=look.today)
    return LookData(protocol, cut, set(log.stopped_for(look)), facts, earlier_results(log, look))


def earlier_results(log: Reader, look: Look) -> list[Analysis]:
    """A look that failed or was superseded showed nobody anything, so it is not among them and spent nothing."""
    if not log.protocol(look.protocol_version).decision.spending:
        return []
    return [one.analysis for one in log.looks_before(look)]


def compute_look(look: Look, data: LookData, *, crosscheck: bool) -> Analysis:
    from monitor.analysis.estimates import analyse_patients
    from monitor.analysis.safety import with_safety
    from monitor.analysis.thresholds import tests_at_look, tests_held
    from monitor.design.foresight import FinalThresholds
    from monitor.design.predictive import predictive_probabilities

    protocol = data.protocol
    patients = data.cut.patients
    held = tests_held(data.earlier)
    tests = tests_at_look(protocol, look.rule, accrual_of(protocol, patients, data.stopped), held)
    rule = replace(look.rule, go={name: own[-1].threshold for name, own in tests.items()})
    analysis = analyse_patients(protocol, patients, rule, data.stopped)
    analysis = with_safety(protocol, data.cut, analysis)
    # There is nothing to predict of a subtrial at its final look, or after it.
    ended = {name for name in protocol.ids if look.is_final_for(name) or name in look.complete}
    accrual = accrual_of(protocol, patients, {*data.stopped, *ended})
    today = look.day or protocol.day_of(look.cut_at)
    end = EventForecast(protocol, accrual, patients, today).of_the_end() if protocol.endpoint.follows_up else None
    finals = FinalThresholds(protocol, accrual, held | tests, look.due_at, (end - today).days if end else None)
    chances = predictive_probabilities(
        protocol, patients, data.stopped, ended, finals=finals, with_dropout=data.predicts_dropout, today=today
    )
    boundaries = {name: Boundary(*own[-1]) for name, own in tests.items()}
    subtrials = tuple(
        replace(result, boundary=boundaries.get(result.id), predictive=chances.get(result.id))
        for result in analysis.subtrials
    )
    analysis = replace(analysis, subtrials=subtrials)
    return with_crosscheck(protocol, patients, analysis) if crosscheck else analysis


def with_crosscheck(protocol: Protocol, patients: Sequence[Patient], analysis: Analysis) -> Analysis:
    from monitor.model.twin.crosscheck import crosscheck

    return replace(analysis, crosscheck=crosscheck(protocol, patients, analysis))
