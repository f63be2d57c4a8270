"""That a recommendation rests on one patient, in words. They name the patient, but give none of their values."""

from collections.abc import Iterator

from monitor.common.labels import counted
from monitor.protocol.vocabulary import Recommendation
from monitor.reports import wording
from monitor.result_types.analysis import Analysis, SubtrialResult


def primary_verdict(result: SubtrialResult) -> Recommendation:
    """What the primary endpoint gives, before any required endpoint or safety rule."""
    return Recommendation.GO if result.withheld_by else result.efficacy or result.recommendation


def rests_on_one_patient(analysis: Analysis, result: SubtrialResult) -> Iterator[str]:
    """At most one sentence, however many such patients there are. No secondary endpoint is refitted without them."""
    if not result.influence:
        return
    first, *others = result.influence
    lender = "" if first.subtrial == result.id else f" in {first.subtrial}"
    what = "the recommendation on efficacy" if result.efficacy else "the recommendation"
    if any(one.go for one in analysis.secondary):
        what = "the primary endpoint's verdict"
    chance = "" if first.probability is None else f" ({wording.probability(first.probability, result.thresholds)})"
    more = f" Leaving out {counted(len(others), 'other patient')}, singly, would also change it." if others else ""
    yield (
        f"One patient changes {what}: without {first.patient}{lender}, whose {first.covariate or 'outcome'} is far "
        f"from the rest, it would be {wording.advice(first.recommendation)}{chance}.{more}"
    )


def influence_warnings(analysis: Analysis) -> list[str]:
    return [
        f"{result.name}: {words}" for result in analysis.subtrials for words in rests_on_one_patient(analysis, result)
    ]
