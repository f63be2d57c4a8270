"""The closed report reassures only of the single patients that were looked for."""

import pytest

from tests.builders import patients
from tests.reports.test_withdrawal_and_events import DEATH

BINARY = {"type": "binary", "event": ["1"], "no_event": ["0"], "sd": None}
REASSURANCE = "No recommendation was found to rest on a single patient"


def page_of(bench, endpoint):
    bench.init((24,), endpoint=endpoint, decision={"margin": 0})
    rows = patients((24,), (0.5,))
    if "event" in endpoint:
        rows = [row | {"outcome": int(k % 3 > 0), "follow_up": 10 + k} for k, row in enumerate(rows)]
    bench.load(rows)
    return bench.page(1)


KINDS = pytest.mark.parametrize("endpoint", [BINARY, DEATH | {"sd": None, "max_follow_up": 5}], ids=["binary", "time"])


@KINDS
def test_nothing_was_assessed_without_a_covariate(bench, endpoint):
    page = page_of(bench, endpoint)
    assert REASSURANCE not in page
    assert "Whether one patient could change a recommendation was not assessed" in page


@KINDS
def test_only_covariates_were_assessed(bench, endpoint):
    page = page_of(bench, endpoint | {"covariates": ["baseline"]})
    assert f"{REASSURANCE} who is more than 4 SDs from the rest of their subtrial in baseline." in page
    assert "could change a recommendation was not assessed" in page


def test_a_continuous_outcome_is_assessed(bench):
    page = page_of(bench, {})
    assert REASSURANCE in page
    assert "not assessed" not in page
