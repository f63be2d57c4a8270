"""Page one says when the trial has left what its calibration covered."""

import pytest

import monitor
from tests.builders import patients

BINARY = {"type": "binary", "sd": None, "event": ["yes"], "no_event": ["no"], "control_rate": 0.2}
EVIDENCE = {"alpha": 0.025, "shape": "pocock", "error": "subtrial", "null": 0.0, "target": 0.5, "trials": 1000}
FOUND = {"seed": 1, "scenarios": [[0.0, 0.0]], "wrong_go": [0.025], "power": [0.8, 0.8]}


def page_of(bench, rows, covered=(), sizes=(100, 100), **sections):
    sections["looks"] = [{"outcomes": len(rows)}]
    design = monitor.read_protocol(bench.protocol(sizes, **sections)).fingerprint
    more = {"design": design, "covered": list(covered), "power_without_borrowing": [0.7, 0.7]}
    bench.init(sizes, calibration=EVIDENCE | FOUND | more, **sections)
    bench.load(rows)
    return " ".join(bench.page(1).split())


@pytest.mark.parametrize(
    ("sd", "covered", "said"),
    [(0.4, (), ""), (0.44, (), ""), (0.8, (), "0.4."), (0.8, (0.4, 0.8), ""), (0.15, (0.4, 0.8), "0.4 to 0.8.")],
)
@pytest.mark.slow
def test_the_residual_sd(bench, sd, covered, said):
    page = page_of(bench, patients((40, 40), sd=sd), covered, endpoint={"covariates": ["baseline"]})
    assert (f"the calibration covered {said}" in page) == bool(said)
    assert "Accrual is not" not in page


def test_one_subtrial_whose_sd_is_hidden_among_the_others(bench):
    quiet = [row for row in patients((90, 12), sd=0.1) if row["subtrial"] == "B"]
    rows = [row for row in patients((90, 12)) if row["subtrial"] == "A"] + quiet
    assert " in B, but the calibration covered 0.4." in page_of(bench, rows, sizes=(180, 24))


@pytest.mark.parametrize(("every", "said"), [(4, False), (2, True)])
@pytest.mark.slow
def test_the_control_rate(bench, every, said):
    rows = [row | {"outcome": "no" if i // 4 % every else "yes"} for i, row in enumerate(patients((40, 40)))]
    page = page_of(bench, rows, endpoint=BINARY)
    assert ("The control rate is 50%, but the calibration covered 20%." in page) == said
    assert ("The control rate is" in page) == said


@pytest.mark.parametrize(
    ("counts", "sections", "said"),
    [
        ((46, 34), {}, ""),
        ((56, 24), {}, "B has 24 patients for 40 expected. The chance"),
        ((56, 24), {"decision": {"spending": "pocock"}}, ""),
        ((68, 12), {"decision": {"spending": "pocock"}}, "B has 12 patients for 40 expected. The thresholds allow"),
        ((100, 60), {"subtrials": [{"id": k, "size": 100, "per_month": n} for k, n in (("A", 8), ("B", 2))]}, ""),
    ],
)
def test_accrual(bench, counts, sections, said):
    page = page_of(bench, patients(counts), **sections)
    assert ("Accrual is not as the calibration assumed" in page) == bool(said)
    assert said in page
