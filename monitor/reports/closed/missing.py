"""What page one says of the patients who withdrew with no outcome, and so are in no estimate."""

from collections.abc import Iterator

from monitor.common.labels import counted
from monitor.endpoints.terms import Crossing
from monitor.protocol.vocabulary import Recommendation
from monitor.reports import wording
from monitor.reports.closed.unblinded import UnblindedLook
from monitor.result_types.analysis import SubtrialResult, TippingPoint

_MANY = 0.1  # of a comparison's patients


def what_would_tip(unblinded: UnblindedLook, result: SubtrialResult, point: TippingPoint) -> str:
    above = (result.probability or 0) > point.threshold
    return unblinded.endpoint.tipping_point(point, Crossing(wording.threshold(point.threshold), above))


def go_without_the_missing(unblinded: UnblindedLook, result: SubtrialResult) -> Iterator[str]:
    """Those who leave before their outcome are often those who did worst.

    With no controls nothing offsets that, so there any who could tip a Go are too many.
    """
    if result.recommendation is not Recommendation.GO or not (lost := unblinded.lost(result.id)):
        return
    point = result.tipping_point
    can_tip = point is not None and (point.events is not None or point.shift is not None)
    many = len(lost) >= _MANY * (len(lost) + result.analysed)
    if not (many or (can_tip and not unblinded.protocol.randomised)):
        return
    dead = len((unblinded.harms.dead or frozenset()).intersection(lost))
    of_whom = f", of whom {dead:,} died" if dead else ""
    tips = f" {what_would_tip(unblinded, result, point)}" if point and can_tip else ""
    yield f"This leaves out {counted(len(lost), 'patient')} who withdrew with no outcome{of_whom}.{tips}"
