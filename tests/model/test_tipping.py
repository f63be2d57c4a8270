"""A tipping point must be what `analyse` gives when the missing outcomes are typed in."""

from statistics import mean

import pytest

from tests.builders import patients
from tests.model.test_twin import BINARY


def lost(arm, count):
    return [{"patient": f"{arm}{n}", "subtrial": "A", "arm": arm, "withdrawn_on": "2026-01-01"} for n in range(count)]


@pytest.mark.parametrize(("better", "sign"), [("higher", 1), ("lower", -1)])
@pytest.mark.parametrize(("effect", "favour"), [(0.6, -1), (0.2, 1)])
def test_a_shift_typed_in_reaches_the_threshold(bench, better, sign, effect, favour):
    rows = [row | {"outcome": sign * row["outcome"]} for row in patients((40, 40), (effect, 0.6))]
    settings, missing = {"endpoint": {"better": better}}, lost("active", 2) + lost("placebo", 1)
    result = bench.analyse(rows + missing, (43, 40), **settings).subtrials[0]
    shift, sd = result.tipping_point.shift, result.residual_sd
    treated, control = (
        mean(row["outcome"] for row in rows if (row["subtrial"], row["arm"]) == ("A", arm))
        for arm in ("active", "placebo")
    )
    outcomes = [treated + sign * shift - sd, treated + sign * shift + sd, control - sign * shift]
    filled = [row | {"outcome": outcome} for row, outcome in zip(missing, outcomes, strict=True)]
    assert favour * shift > 0
    assert bench.analyse(rows + filled, (43, 40), **settings).subtrials[0].probability == pytest.approx(0.975, abs=5e-4)


@pytest.mark.parametrize(("treated", "controls", "tips"), [(20, 14, True), (17, 13, False), (7, 1, False)])
def test_binary_events_are_the_first_that_cross_when_typed_in(bench, treated, controls, tips):
    def result(missing):
        rows = [
            {"patient": f"P-{arm}{n}", "subtrial": "A", "arm": arm, "outcome": "yes" if n < events else "no"}
            for arm, events in (("active", treated), ("placebo", controls))
            for n in range(20)
        ]
        return bench.analyse(rows + missing, (43,), endpoint=BINARY, decision={"margin": 0}).subtrials[0]

    found = result(lost("active", 3))
    crossing = [
        events
        for events in range(4)
        for filled in [[row | {"outcome": "yes" if n < events else "no"} for n, row in enumerate(lost("active", 3))]]
        if result(filled).recommendation != found.recommendation
    ]
    assert bool(crossing) == tips
    assert found.tipping_point.events == ((max(crossing), 0) if tips else None)
