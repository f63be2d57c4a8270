"""Doubts about deaths and adverse events. Like the other queries, none depends on a patient's arm."""

from collections.abc import Iterator
from datetime import date

from monitor.common.labels import label_key
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import DIED_ON, WITHDRAWAL_REASON
from monitor.records.data_cut import DataCut, data_cut
from monitor.records.facts import Facts
from monitor.records.harms import Harms, patients_with
from monitor.service.queries import Query, query_about

# In the CTCAE these mean death. Another scale may not, so they are queried and not assumed.
_FATAL_GRADES = frozenset(map(label_key, ("5", "5.0", "Grade 5", "G5", "V", "Grade V", "Fatal", "Death")))


def safety_queries(protocol: Protocol, cut: DataCut) -> Iterator[Query]:
    harms = Harms(protocol, cut)
    mapping = protocol.adverse_events
    fatal = [event for event in harms.events if event.fatal]
    not_flagged = patients_with(event for event in fatal if event.flagged_serious is False)
    yield from query_about("safety", "with a fatal event flagged as not serious, which counts as serious", not_flagged)
    dated = {patient for patient, conduct in cut.conduct.items() if conduct.died_on}
    if DIED_ON in cut.supplied:
        yield from query_about("safety", "with a fatal event but no date of death", patients_with(fatal) - dated)
    if harms.events_supplied and mapping and mapping.fatal:
        yield from query_about("safety", "with a date of death but no fatal event", dated - patients_with(fatal))
    dead = harms.dead or frozenset()
    graded_fatal = patients_with(event for event in harms.events if label_key(event.severity or "") in _FATAL_GRADES)
    advice = "record the death in adverse_events.fatal or conduct.died_on"
    yield from query_about(
        "safety", f"with an event of grade 5, yet not counted as dead; {advice}", graded_fatal - dead
    )
    awaited = (one.id for one in cut.patients if one.id in dead and one.outcome is None and not one.withdrawn_on)
    advice = "record the outcome that the protocol gives a death, or else a withdrawal, which leaves them unanalysed"
    yield from query_about("safety", f"who died, yet with an outcome still awaited; {advice}", awaited)
    followed = (one.id for one in cut.patients if one.id in dead and one.followed)
    yield from query_about("safety", "who died, yet are still followed; record the event or a withdrawal", followed)
    if mapping and mapping.severity_order:
        unranked = patients_with(event for event in harms.events if event.severity and not harms.grade(event.severity))
        yield from query_about("safety", "with a severity that is not in adverse_events.severity_order", unranked)
    if WITHDRAWAL_REASON in cut.supplied:
        unexplained = (one.id for one in cut.patients if one.withdrawn_on and not cut.conduct[one.id].withdrawal_reason)
        yield from query_about("incomplete", "with a withdrawal but no reason for it", unexplained)


def present_safety_queries(protocol: Protocol, facts: Facts, today: date) -> Iterator[Query]:
    # A cut costs as much again as the patients, so it is made only where there is something to doubt.
    if facts.adverse_events or protocol.conduct.by_field:
        yield from safety_queries(protocol, data_cut(protocol, facts, today=today))
