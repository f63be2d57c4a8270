"""Where every number came from, and how to get it again."""

from monitor.common.phrasing import command, option
from monitor.common.tables import Table
from monitor.protocol.comparisons import comparison_name
from monitor.protocol.vocabulary import Arm
from monitor.reports import wording
from monitor.reports.blocks import Section
from monitor.reports.closed.unblinded import UnblindedLook
from monitor.result_types.trail import AuditEvent

_MOST_EVENTS = 150


def provenance(unblinded: UnblindedLook) -> Section:
    protocol = unblinded.protocol
    completed = unblinded.completed
    look = unblinded.completed.look
    endpoint = protocol.endpoint
    dated = f", less whatever is dated after {wording.day(look.day)}" if look.day else ""
    adjusted = f"adjusted for {wording.listed(endpoint.adjusted_for)}" if endpoint.adjusted_for else "unadjusted"
    codes = [f"{arm}: {', '.join(getattr(protocol.arms, arm))}" for arm in Arm if getattr(protocol.arms, arm)]
    doses = [f"dose {dose}: {', '.join(own)}" for dose, own in protocol.arms.doses.items()]
    secondary = {
        f"Secondary endpoint {one.id}": f"{_outcome(unblinded.of_endpoint(one))}; {wording.role(one.go)}"
        for one in unblinded.analysis.secondary
    }
    facts = {
        "Trigger": look.trigger if look.planned else f"{look.trigger}: {look.reason}",
        "Due": wording.moment(look.due_at, protocol),
        "Completed": wording.moment(completed.completed_at, protocol),
        "Data cut": f"the log up to event {look.position}, at {wording.moment(look.cut_at, protocol)}{dated}",
        "Arm codes": "; ".join([*doses, *codes]),
        "Outcome": _outcome(unblinded),
        **secondary,
        "Protocol version": str(look.protocol_version),
        "Model": f"{unblinded.analysis.method}, {protocol.model.coefficients} coefficients, {adjusted}",
        "Software": ", ".join(f"{name} {version}" for name, version in completed.software.items()),
        "Seed": str(unblinded.analysis.seed),
        "Chain head": completed.head,
        "To reproduce": command("reproduce", str(completed.number)).strip("`"),
        "To verify": command("audit", "verify", option("anchor"), completed.head).strip("`"),
    }
    if not codes:
        del facts["Arm codes"]
    events = [
        [str(event.number), wording.moment(event.time, protocol), event.actor, _what(event)]
        for event in unblinded.events[-_MOST_EVENTS:]
    ]
    cut_short = f"The latest {_MOST_EVENTS} of {len(unblinded.events):,}; `audit list` has them all."
    return Section(
        "Provenance",
        [
            Table("This look", (), list(facts.items()), style="text"),
            Table(
                "Audit events since the last look" if unblinded.earlier else "Audit events so far",
                ["No.", "When", "Who", "What"],
                events,
                cut_short if len(unblinded.events) > _MOST_EVENTS else "",
                "text",
            ),
        ],
    )


def _outcome(unblinded: UnblindedLook) -> str:
    column = unblinded.protocol.column_of("outcome")
    parts = [f"column {column.name}", unblinded.endpoint.direction()]
    if window := column.window:
        parts.append(f"the visit nearest {window.column} {window.target:g}, from {window.first:g} to {window.last:g}")
    return "; ".join([*parts, *unblinded.endpoint.codes()])


def _what(event: AuditEvent) -> str:
    details = event.details
    about = ", ".join(details.get("files", ())) or details.get("trigger") or details.get("subtrial")
    what = event.kind
    if about:
        what += f": {comparison_name(about, details.get('dose'))}"
    if event.reason:
        what += f" ({event.reason})"
    return what
