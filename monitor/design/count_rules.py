"""A single-arm design's rule as counts. Without borrowing, a recommendation depends on nothing else."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from monitor.analysis.repeated_fits import Fitter
from monitor.analysis.thresholds import spending_of
from monitor.design.simulation import look_names
from monitor.model.sample import Sample
from monitor.model.spending import Tests, with_next_test
from monitor.protocol.plan import PlannedLook, Protocol, Subtrial
from monitor.protocol.rule import Thresholds
from monitor.protocol.vocabulary import Method, Recommendation
from monitor.result_types.characteristics import CountRule


class _Look(NamedTuple):
    name: str
    thresholds: Thresholds
    patients: int
    exact: bool


def count_rules(protocol: Protocol) -> Iterator[CountRule]:
    fitter = Fitter(protocol)
    *interim_names, final_name = look_names(protocol)
    for k, subtrial in enumerate(protocol.subtrials):
        looks = [
            _Look(name, Thresholds.at(protocol, look), *_patients_at(protocol, look, subtrial))
            for name, look in zip(interim_names, protocol.looks, strict=True)
        ]
        looks.append(_Look(final_name, Thresholds.at_final(protocol), subtrial.size, not protocol.simulation.dropout))
        for name, thresholds, patients, exact in _with_spending(protocol, subtrial, looks):
            if thresholds.apply and patients >= protocol.decision.min_per_arm:
                yield CountRule(subtrial.id, name, patients, exact, *_limits(protocol, fitter, k, patients, thresholds))


def _with_spending(protocol: Protocol, subtrial: Subtrial, looks: list[_Look]) -> list[_Look]:
    """Each Go threshold depends on those before it, so it is exact only if the plan fixes all their counts."""
    resolved = {}
    tests: Tests = ()
    exact = True
    for look in sorted(looks, key=lambda look: look.patients):
        if look.thresholds.spends:
            exact = exact and look.exact
            tests = with_next_test(
                spending_of(protocol, subtrial.size), tests, look.patients, last=look.thresholds.final
            )
            go = tests[-1].threshold if tests else None
            resolved[look] = look._replace(thresholds=replace(look.thresholds, go=go), exact=exact)
    return [resolved.get(look, look) for look in looks]


def _patients_at(protocol: Protocol, look: PlannedLook, subtrial: Subtrial) -> tuple[int, bool]:
    """The subtrial's outcomes at the look, and whether the plan fixes that number. 0 where it gives no idea of it."""
    if look.per_subtrial:
        return look.count_for(subtrial.id) or 0, True
    own_share = subtrial.size / sum(protocol.sizes)
    patients = look.outcomes_each or round(own_share * (look.outcomes or look.enrolled or 0))
    return patients, len(protocol.subtrials) == 1 and not (look.on or look.enrolled)


def _limits(
    protocol: Protocol, fitter: Fitter, k: int, patients: int, thresholds: Thresholds
) -> tuple[int | None, int | None]:
    """The worst count that gives a Go, and the best that gives a No-go."""

    def advice(events: int) -> Recommendation:
        outcomes = (np.arange(patients) < events).astype(float)
        sample = Sample(np.full(patients, k), np.ones(patients, bool), outcomes, np.empty((patients, 0)))
        return thresholds.recommend(fitter.fit(sample)(Method.NONE).probability[0], varied=True)

    # From worst to best, the recommendations are No-go, then Continue, then Go.
    counts = range(patients + 1)[:: int(protocol.endpoint.sign)]
    no_gos = bisect_left(counts, True, key=lambda events: advice(events) is not Recommendation.NO_GO)
    first_go = bisect_left(counts, True, key=lambda events: advice(events) is Recommendation.GO)
    return counts[first_go] if first_go < len(counts) else None, counts[no_gos - 1] if no_gos else None
