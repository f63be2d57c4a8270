"""The design report of a trial in which only some subtrials have a look."""

import pytest

from tests.builders import in_process
from tests.trial.baskets import Basket


@pytest.mark.slow
def test_it_speaks_in_words_and_only_of_looks_that_a_subtrial_has(bench):
    looks = [{"per_subtrial": {"A": 6}, "no_go": 0.1}]
    protocol = Basket(bench, "single-arm").protocol({"A": 12, "B": 12}, looks=looks, model={"method": "none"})
    report = bench.folder / "design.html"
    in_process("simulate", protocol, "--rates", "0.15,0.4", "--trials", "20", "--report", report)
    text = report.read_text()
    assert "per_subtrial = 6 in A" in text
    assert "stop with 0 of 6" in text
    assert "A, look 1" in text
    assert "B, look 1" not in text
