"""The kinds of endpoint that the twin has a model for."""

from monitor.common.errors import refusal
from monitor.common.labels import quoted
from monitor.model.twin.likelihoods.binary import Binary
from monitor.model.twin.likelihoods.continuous import Continuous
from monitor.model.twin.likelihoods.interface import Likelihood
from monitor.model.twin.likelihoods.response_rate import ResponseRate
from monitor.model.twin.likelihoods.time_to_event import TimeToEvent
from monitor.protocol.plan import Protocol

LIKELIHOODS: dict[str, type[Likelihood]] = {
    "continuous": Continuous,
    "binary": Binary,
    "response-rate": ResponseRate,
    "time-to-event": TimeToEvent,
}


def likelihood_of(protocol: Protocol) -> Likelihood:
    if protocol.kind not in LIKELIHOODS:
        raise refusal("endpoint.type", f"found {quoted(protocol.kind)}, for which the cross-check has no model.")
    return LIKELIHOODS[protocol.kind](protocol)
