"""Which kind of endpoint a protocol has. This is the one place that asks."""

from monitor.common.errors import refusal
from monitor.common.labels import quoted, suggestion
from monitor.endpoints.binary.kind import Binary
from monitor.endpoints.continuous.kind import Continuous
from monitor.endpoints.effects import EffectFormat
from monitor.endpoints.interface import Kind, Wording
from monitor.endpoints.response_rate.kind import ResponseRate
from monitor.endpoints.time_to_event.kind import TimeToEvent
from monitor.protocol.plan import Protocol
from monitor.protocol.views import of_endpoint
from monitor.result_types.analysis import Analysis

KINDS: dict[str, type[Kind]] = {
    "continuous": Continuous,
    "binary": Binary,
    "time-to-event": TimeToEvent,
    "response-rate": ResponseRate,
}


def kind_of(protocol: Protocol) -> Kind:
    if protocol.kind not in KINDS:
        raise refusal("endpoint.type", f"found {quoted(protocol.kind)}. {suggestion(protocol.kind, KINDS)}")
    return KINDS[protocol.kind](protocol)


def wording_of(protocol: Protocol, analysis: Analysis | None = None) -> Wording:
    """With an analysis, effects get the decimals that its precision calls for."""
    kind = kind_of(protocol)
    return kind.wording(
        EffectFormat.of(analysis) if analysis else EffectFormat(kind.effect, rates=not protocol.randomised)
    )


def endpoint_doubts(protocol: Protocol) -> list[str]:
    """Probable mistakes in the settings of any endpoint."""
    doubts = kind_of(protocol).doubts()
    for secondary in protocol.secondary:
        doubts += (f"{secondary.id}: {doubt}" for doubt in kind_of(of_endpoint(protocol, secondary)).doubts())
    return doubts


def change_of_kind(old: Protocol, new: Protocol) -> str | None:
    """The old kind's name, where an amendment would give the trial another."""
    return None if old.kind == new.kind else old.kind
