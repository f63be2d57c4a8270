"""From a data cut to results. Running a look and reproducing it both come through here."""

import platform
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version

from monitor.common.labels import counted, some_of
from monitor.protocol.accrual import Accrual
from monitor.protocol.plan import Protocol
from monitor.protocol.rule import LookRule
from monitor.protocol.views import of_dose, of_endpoint, share_of_dose
from monitor.records.data_cut import DataCut, data_cut
from monitor.records.event_forecast import EventForecast
from monitor.records.facts import Facts
from monitor.records.patients import accrual_of
from monitor.result_types.analysis import Analysis, Boundary
from monitor.result_types.looks import Look
from monitor.service.enrolment import WhileHalted, accrual_at, while_halted
from monitor.store.reader import Reader

_PACKAGES = ("basket-monitor", "numpy", "scipy", "numba", "pymc", "sqlalchemy")


@dataclass(frozen=True)
class LookData:
    """What a look is computed from. `earlier` are the results that a spending function must allow for.

    With doses, `dropped` has the subtrials in which each is stopped, and `halted` who enrolled while it was not open.
    `accrual` is then the whole subtrials', over every dose.
    """

    protocol: Protocol
    cut: DataCut
    stopped: Collection[str]
    facts: Facts
    earlier: Sequence[Analysis] = ()
    predicts_dropout: bool = True
    dropped: Mapping[str, Collection[str]] = field(default_factory=dict)
    halted: Mapping[str, WhileHalted] = field(default_factory=dict)
    accrual: Sequence[Accrual] = ()
    places_left: Mapping[str, int] = field(default_factory=dict)  # in one dose's view: for it and its controls

    @property
    def not_concurrent(self) -> dict[str, set[str]]:
        return {dose: one.not_concurrent for dose, one in self.halted.items()}

    def _places_left(self, subtrial: Accrual) -> int:
        open_doses = max(1, len(self.protocol.doses) - len(subtrial.dropped_doses))
        share = share_of_dose(self.protocol, open_doses, with_control=True)
        return round(share * max(0, subtrial.size - subtrial.enrolled))

    def of_dose(self, dose: str | None) -> "LookData":
        if dose is None:
            return self
        return replace(
            self,
            protocol=of_dose(self.protocol, dose),
            cut=self.cut.of_dose(dose, self.not_concurrent.get(dose, ())),
            stopped=self.dropped.get(dose, ()),
            places_left={one.id: self._places_left(one) for one in self.accrual},
            earlier=[analysis.of_dose(dose) for analysis in self.earlier],
        )


@cache
def software_versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES} | {"python": platform.python_version()}


def data_of(log: Reader, look: Look) -> LookData:
    protocol = log.protocol(look.protocol_version)
    facts = log.facts(look.position)
    cut = data_cut(protocol, facts, look.day, today=look.today)
    data = LookData(protocol, cut, set(log.stopped_for(look)), facts, earlier_results(log, look))
    if not protocol.arms.doses:
        return data
    dropped = {dose: log.dropped_for(look, dose) for dose in protocol.arms.doses}
    halted = {dose: while_halted(log, protocol, dose, look, cut.patients) for dose in protocol.arms.doses}
    return replace(data, dropped=dropped, halted=halted, accrual=accrual_at(log, protocol, cut.patients, look.position))


def earlier_results(log: Reader, look: Look) -> list[Analysis]:
    """A look that failed or was superseded showed nobody anything, so it is not among them and spent nothing."""
    if not log.protocol(look.protocol_version).decision.spending:
        return []
    return [one.analysis for one in log.looks_before(look)]


def compute_look(look: Look, data: LookData, *, crosscheck: bool) -> Analysis:
    from monitor.analysis.doses import merged

    by_dose = {dose: _for_one_dose(look, data.of_dose(dose), crosscheck) for dose in data.protocol.doses}
    analysis = merged(data.protocol, data.cut, by_dose)
    return replace(analysis, warnings=(*analysis.warnings, *_given_dropped_doses(data)))


def _given_dropped_doses(data: LookData) -> Iterator[str]:
    """It is no query, since those are open and this names an arm."""
    for dose, halted in data.halted.items():
        if given := [
            patient.id for patient in data.cut.patients if patient.dose == dose and patient.id in halted.enrolled
        ]:
            patients = counted(len(given), "patient")
            yield f"{patients} enrolled on dose {dose} while it was stopped or paused: {some_of(given)}"


def analyse_one_dose(
    protocol: Protocol, cut: DataCut, rule: LookRule, stopped: Collection[str] = (), *, crosscheck: bool
) -> Analysis:
    """The primary endpoint's verdicts, less those that a required endpoint or a safety rule withholds."""
    from monitor.analysis.estimates import analyse_patients
    from monitor.analysis.safety import with_safety
    from monitor.analysis.secondary import with_secondary

    analysis = analyse_patients(protocol, cut.patients, rule, stopped)
    analysis = with_secondary(protocol, cut, analysis, stopped)
    analysis = with_safety(protocol, cut, analysis)
    return _with_crosscheck(protocol, cut, analysis) if crosscheck else analysis


def _for_one_dose(look: Look, data: LookData, crosscheck: bool) -> Analysis:
    from monitor.analysis.thresholds import tests_at_look, tests_held
    from monitor.design.foresight import FinalThresholds
    from monitor.design.predictive import predictive_probabilities

    protocol = data.protocol
    patients = data.cut.patients
    held = tests_held(data.earlier)
    finished = {one.id for one in data.accrual if one.finished}
    tests = tests_at_look(protocol, look.rule, accrual_of(protocol, patients, data.stopped), held, finished)
    rule = replace(look.rule, go={name: own[-1].threshold for name, own in tests.items()})
    analysis = analyse_one_dose(protocol, data.cut, rule, data.stopped, crosscheck=crosscheck)
    # There is nothing to predict of a subtrial at its final look, or after it.
    ended = {name for name in protocol.ids if look.is_final_for(name) or name in look.complete}
    to_come = _as_it_will_end(data)
    accrual = accrual_of(to_come, patients, {*data.stopped, *ended})
    today = look.day or protocol.day_of(look.cut_at)
    end = None
    if protocol.endpoint.follows_up:
        end = EventForecast(protocol, accrual, patients, today, fills=True).of_the_end()
    finals = FinalThresholds(protocol, accrual, held | tests, look.due_at, (end - today).days if end else None)
    chances = predictive_probabilities(
        to_come, patients, data.stopped, ended, finals=finals, with_dropout=data.predicts_dropout, today=today
    )
    boundaries = {name: Boundary(*own[-1]) for name, own in tests.items()}
    subtrials = tuple(
        replace(result, boundary=boundaries.get(result.id), predictive=chances.get(result.id))
        for result in analysis.subtrials
    )
    return replace(analysis, subtrials=subtrials)


def _as_it_will_end(data: LookData) -> Protocol:
    """A dose's comparison may end short of its plan, as after a pause, since the other arms have taken its places."""
    if not data.places_left:
        return data.protocol
    enrolled = Counter(patient.subtrial for patient in data.cut.patients if patient.enrolled)
    subtrials = tuple(
        one.model_copy(update={"size": max(1, enrolled[one.id] + data.places_left[one.id])})
        for one in data.protocol.subtrials
    )
    return data.protocol.model_copy(update={"subtrials": subtrials})


def _with_crosscheck(protocol: Protocol, cut: DataCut, analysis: Analysis) -> Analysis:
    """Of the endpoints that a verdict rests on."""
    from monitor.analysis.doses import worst_of
    from monitor.model.twin.crosscheck import crosscheck

    checks = [crosscheck(protocol, cut.patients, analysis)]
    for secondary, result in zip(protocol.secondary, analysis.secondary, strict=True):
        if secondary.go and not result.not_analysed:
            view = of_endpoint(protocol, secondary)
            checks.append(crosscheck(view, cut.secondary[secondary.id], analysis.of_endpoint(result)))
    return replace(analysis, crosscheck=worst_of(checks))
