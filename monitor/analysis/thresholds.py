"""Each subtrial's Go threshold at a live look, from its information and the tests that it has already had."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from statistics import NormalDist

from monitor.model.spending import Spending, Test, Tests, with_next_test
from monitor.protocol.accrual import Accrual
from monitor.protocol.plan import Protocol
from monitor.protocol.rule import LookRule
from monitor.result_types.analysis import Analysis, SubtrialResult


def spending_of(protocol: Protocol, size: int) -> Spending:
    assert protocol.decision.spending is not None
    return Spending(protocol.decision.spending, protocol.decision.nominal_alpha, size)


def tests_held(earlier: Iterable[Analysis]) -> dict[str, Tests]:
    """By subtrial, from looks in the order of their data cuts. Being read from results, no amendment moves them."""
    tests: dict[str, Tests] = {}
    for analysis in earlier:
        for result in analysis.subtrials:
            if test := _test_of(result):
                tests[result.id] = _followed_by(tests.get(result.id, ()), test)
    return tests


def _test_of(result: SubtrialResult) -> Test | None:
    """A fixed threshold is a test at z = Phi^-1(go). None follows a final look, even one that had nothing new."""
    final = result.thresholds.final
    if boundary := result.boundary:
        return Test(boundary.patients, boundary.z, boundary.last or final)
    if result.threshold is None or not result.informed_by:
        return None
    return Test(result.informed_by, NormalDist().inv_cdf(result.threshold), final)


def _followed_by(tests: Tests, test: Test) -> Tests:
    if not tests:
        return (test,)
    before = tests[-1]
    last = before.last or test.last
    if test.patients > before.patients:
        return (*tests, test._replace(last=last))
    # Two tests of the same information are one, at the lower boundary.
    return (*tests[:-1], Test(before.patients, min(before.z, test.z), last))


def tests_at_look(
    protocol: Protocol,
    rule: LookRule,
    accrual: Sequence[Accrual],
    held: Mapping[str, Tests],
    finished: Collection[str] = (),
) -> dict[str, Tests]:
    """For each subtrial that spends at this look, all its tests. The one at the end is in force.

    `finished` subtrials spend all that is left, even where this dose came short of its share.
    """
    tests = {}
    for subtrial, planned in zip(accrual, protocol.planned_information, strict=True):
        thresholds = rule.thresholds_for(subtrial.id)
        if subtrial.stopped or not thresholds.spends:
            continue
        spending = spending_of(protocol, planned)
        last = thresholds.final or subtrial.finished or subtrial.id in finished
        if own := with_next_test(spending, held.get(subtrial.id, ()), subtrial.information, last=last):
            tests[subtrial.id] = own
    return tests
