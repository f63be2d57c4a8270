"""The protocol in brief, for the open report. It is the plan alone, so it can hold nothing of the data."""

from monitor.common.labels import counted
from monitor.common.tables import Table
from monitor.endpoints.kinds import wording_of
from monitor.protocol.accrual import COUNT_TRIGGERS
from monitor.protocol.look_identity import describe_count
from monitor.protocol.plan import PlannedLook, Protocol
from monitor.protocol.views import of_endpoint
from monitor.protocol.vocabulary import SAFETY_TRIGGERS, Shape
from monitor.reports import wording

_SPENDING_NAMES = {Shape.OBRIEN_FLEMING: "O'Brien-Fleming", Shape.POCOCK: "Pocock"}


def synopsis(protocol: Protocol) -> Table:
    """Thresholds are left out: with them, that a subtrial goes on would bound its result."""
    endpoint = protocol.endpoint
    design = "Randomised" if protocol.randomised else "Single-arm"
    adjusted = f"; adjusted for {wording.listed(endpoint.adjusted_for)}" if endpoint.adjusted_for else ""
    facts = {"Design": f"{design} basket trial of {counted(sum(protocol.sizes), 'patient')}"}
    if protocol.trial.treatment:
        facts["Tests"] = protocol.trial.treatment
    if protocol.arms.doses:
        doses = (f"{dose} ({', '.join(codes)})" for dose, codes in protocol.arms.doses.items())
        facts["Doses"] = f"{wording.listed(doses)}, against a shared control"
    facts["Subtrials (size)"] = "; ".join(f"{one.id} ({one.size:,})" for one in protocol.subtrials)
    if planned := [f"{one.id} ({one.events:,})" for one in protocol.subtrials if one.events]:
        facts["Events planned"] = "; ".join(planned)
    facts["Endpoint"] = wording_of(protocol).described() + adjusted
    if endpoint.max_follow_up:
        facts["Follow-up"] = f"Up to {endpoint.max_follow_up:g} {endpoint.time_unit} for each patient"
    for one in protocol.secondary:
        described = wording_of(of_endpoint(protocol, one)).described()
        facts[f"Secondary endpoint {one.id}"] = f"{described}; {wording.role(one.go)}"
    facts["Borrowing between subtrials"] = wording.METHOD_NAMES[protocol.model.method]
    facts["Interim looks"] = "; ".join(map(_look, protocol.looks)) or "None is planned"
    each = protocol.decision.final == "each"
    facts["Final look"] = "For each subtrial, as it completes" if each else "When every subtrial has ended"
    if shape := protocol.decision.spending:
        facts["Go thresholds"] = f"Follow each subtrial's information ({_SPENDING_NAMES[shape]} spending)"
    facts["Safety rules"] = str(len(protocol.safety_rules) or "None")
    return Table("The protocol in brief", (), list(facts.items()), style="text")


def _look(look: PlannedLook) -> str:
    return _trigger(look) + (" (gives no Go)" if look.go is False else "")


def _trigger(look: PlannedLook) -> str:
    if isinstance(look.per_subtrial, dict):
        return wording.listed(f"{count:,} outcomes in {name}" for name, count in look.per_subtrial.items())
    if look.per_subtrial:
        return f"{look.per_subtrial:,} outcomes in a subtrial, for that subtrial"
    names = (*COUNT_TRIGGERS, *SAFETY_TRIGGERS)
    triggers = [describe_count((name, count)) for name in names if (count := getattr(look, name))]
    if look.on:
        triggers.append(wording.day(look.on) + (f", then every {look.every}" if look.every else ""))
    return " or ".join(triggers)
