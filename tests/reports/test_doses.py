"""Reports of trials with several doses and several endpoints."""

import html
import io
import random
from datetime import UTC, datetime
from pathlib import Path

import pytest
from pypdf import PdfReader

import monitor
from tests.builders import Bench
from tests.reports import cdisc
from tests.reports.test_blinding import without_hashes_and_times
from tests.reports.test_cdisc_safety import counts, rows_of
from tests.reports.test_pages import first_page, visit

ARMS = {"treatment": None, "doses": {"low": ["L"], "high": ["H"]}}
CODES = {"sd": None, "event": ["yes"], "no_event": ["no"]}
ENDPOINTS = {
    "continuous": {},
    "binary": {"type": "binary", **CODES},
    "time-to-event": {"type": "time-to-event", **CODES},
}
PAIN = {"id": "pain", "better": "higher", "sd": 1, "outcome": "pain"}
RULE = '\n[[safety_rules]]\nevents = "any"\nexcess = 0.1\nprobability = 0.95\n'


def rows_with(kind="continuous", each=36):
    """Both doses work on the primary endpoint, and neither on pain."""
    rng = random.Random(1)
    rows = []
    for n in range(each):
        for name in "ABC":
            arm = ("placebo", "L", "H")[n % 3]
            outcome = rng.gauss(2 * (arm != "placebo"), 0.4)
            row = {"patient": f"{name}{n}", "subtrial": name, "arm": arm, "outcome": outcome, "pain": n // 3 % 4}
            if kind != "continuous":
                row["outcome"] = "yes" if rng.random() < 0.6 else "no"
            if kind == "time-to-event":
                row |= {"follow_up": rng.randrange(5, 90), "enrolled_on": "2025-01-01"}
            rows.append(row)
    return rows


def first_sheet(browser, path):
    page = browser.new_page()
    page.goto(path.as_uri())
    return PdfReader(io.BytesIO(page.pdf(format="A4"))).pages[0].extract_text()


def closed_path(bench, number):
    return bench.trial.folder / f"reports/closed/look-{number:02}-closed.html"


@pytest.fixture(scope="module")
def pilot(shared, tmp_path_factory):
    """A dated look, at which the high dose is dropped in one subtrial, and then the final look."""
    bench = Bench(tmp_path_factory.mktemp("pilot"))
    protocol = Path(__file__).with_name("cdisc_doses.toml").read_text()
    more = RULE + "\n[[looks]]\non = 2014-01-01\n\n[model]\npredictive_draws = 50\n"
    bench.now = datetime(2013, 12, 1, 12, tzinfo=UTC)
    monitor.init(bench.trial, bench.file(protocol + cdisc.SAFETY + more, ".toml"))
    bench.now = datetime(2014, 1, 2, 12, tzinfo=UTC)
    names = ("adsl.xpt", "adadas.json", "adcibc.xpt", "adae.xpt")
    monitor.load(bench.trial, [shared / "data/cdisc-pilot" / name for name in names])
    bench.now = datetime(2015, 6, 1, 12, tzinfo=UTC)
    monitor.decide(bench.trial, "65-80", "stop-for-safety", dose="high", reason="Skin", look=1, met_on="2014-01-15")
    assert [final for _, final, _ in bench.looks()] == [False, True]
    return bench


def last_page(bench):
    return bench.page(len(bench.looks()))


def test_the_pilots_harm_is_by_dose(pilot):
    """The figures are those of the data's README, as low dose, high dose and placebo."""
    page = last_page(pilot)
    overview = rows_of(page, "All subtrials together")
    assert counts(overview["Died"]) == [1, 0, 2]
    assert counts(overview["Serious event, or death"]) == [2, 2, 2]
    assert counts(overview["Any adverse event"]) == [77, 76, 65]
    assert counts(rows_of(page, "Reasons for withdrawal")["Adverse Event"]) == [44, 40, 8]
    days = rows_of(page, "Exposure, and rates by time on treatment")["Days on treatment, median (range)"]
    assert [cell.split()[0] for cell in days] == ["82.5", "76.5", "182"]
    assert sorted(row[0].split(",")[0] for row in rows_of(page, ". Deaths").values()) == [
        "Control",
        "Control",
        "Dose low",
    ]
    assert "Dose high less control" in page
    assert "Safety rule 1 is crossed for dose high in 65-80 (53 of 55" in first_page(page)
    assert "Harm in CIBIC+ at week 24: treatment is credibly worse than control in >80 (high)" in first_page(page)


def test_a_dropped_dose_is_shown_with_the_controls_that_it_was_analysed_with(pilot, shared):
    subjects = cdisc.table(shared, "adsl")
    meeting = (datetime(2014, 1, 15) - datetime(1960, 1, 1)).days
    late = len(subjects.query(f"TRT01P == 'Placebo' and AGEGR1 == '65-80' and TRTSDT > {meeting}"))
    page = last_page(pilot)
    assert f"Left out: {late} controls enrolled while it was not open." in first_page(page)
    assert f"leaves out {late} controls in 65-80" in page
    for result in monitor.results(pilot.trial).subtrials:
        row = rows_of(page, f"Dose {result.dose}: Outcomes by arm")[result.id]
        assert [int(row[0]), int(row[2])] == [result.n_treatment, result.n_control]
    assert "on the primary endpoint alone" in pilot.page(1)


def test_the_letter_drops_one_dose_and_keeps_the_subtrial(pilot):
    (letter,) = pilot.trial.folder.rglob("letter-*.html")
    text = html.unescape(letter.read_text())
    assert "stop enrolling on dose high in this subtrial at once" in text
    assert "This does not stop the subtrial: dose low and control remain" in text


@pytest.mark.slow
def test_page_one_is_one_sheet(pilot, browser):
    for number in range(1, len(pilot.looks()) + 1):
        assert "The evidence follows" in first_sheet(browser, closed_path(pilot, number))
    text, charts = visit(browser, closed_path(pilot, number))
    assert "Dose and response" in text
    assert "Difference in CIBIC+ at week 24" in charts


@pytest.mark.slow
def test_a_withheld_go_is_explained_and_not_blamed_on_borrowing(bench, browser):
    bench.init((36,) * 3, arms=ARMS, secondary=[PAIN | {"go": 0.9}])
    bench.load(rows_with())
    page = first_page(bench.page(1))
    assert (
        page.count("Go is withheld by pain: the probability of benefit on it is 50.0%, not above the 90% required.")
        == 6
    )
    assert "Borrowing changes" not in page
    assert "Another model" not in page
    assert "fewer outcomes than planned" not in page
    assert "The evidence follows" in first_sheet(browser, closed_path(bench, 1))


def test_a_go_that_meets_a_required_endpoint_only_by_borrowing_says_so(bench):
    bench.init((36,) * 3, arms=ARMS, secondary=[PAIN | {"go": 0.9}])
    relief = {"A": 0.5, "B": 0.9, "C": 0.9}
    rows = [row for row in rows_with() if row["subtrial"] == "A"] + [
        row | {"pain": row["pain"] / 4} for row in rows_with() if row["subtrial"] != "A"
    ]
    bench.load([row | {"pain": row["pain"] + relief[row["subtrial"]] * (row["arm"] != "placebo")} for row in rows])
    page = bench.page(1)
    assert first_page(page).count("The Go rests on borrowing in pain") == 2
    # On its own data A has a difference of 0.5 with a standard error near 0.47.
    assert "(alone 8" in rows_of(page, ". Secondary endpoints")["pain: A (low)"][2]


def test_a_go_is_not_read_without_the_harm_in_another_endpoint(bench):
    bench.init((36,) * 3, arms=ARMS, secondary=[PAIN | {"name": "Freedom from pain"}])
    hurt = ("B", "H")
    bench.load([row | {"pain": row["pain"] - 5 * ((row["subtrial"], row["arm"]) == hurt)} for row in rows_with()])
    assert {one.recommendation for one in monitor.results(bench.trial).subtrials} == {"go"}
    assert first_page(bench.page(1)).count("Sign of harm in Freedom from pain.") == 1


@pytest.mark.parametrize("kind", ["binary", "time-to-event"])
@pytest.mark.slow
def test_other_kinds_of_endpoint(bench, kind):
    absent = PAIN | {"id": "sleep", "outcome": "sleep"}
    bench.init((60,) * 3, arms=ARMS, endpoint=ENDPOINTS[kind], secondary=[PAIN, absent])
    bench.load(rows_with(kind))
    monitor.look(bench.trial, reason="Asked for")
    page = bench.page(1)
    table = rows_of(page, ". Secondary endpoints")
    assert table["pain: A (high)"][0] == "12 / 12"
    assert table["sleep: A (high)"][1::2] == ["not analysed", "for information"]
    assert "Dose and response" in page
    assert ("Number at risk" in page) == (kind == "time-to-event")


@pytest.mark.slow
def test_the_open_report_names_a_stopped_dose_but_counts_nothing_by_dose(tmp_path):
    pages = []
    for seed in range(2):
        rng = random.Random(seed)
        rows = [row | {"arm": rng.choice(["placebo", "L", "H"]), "pain": rng.random()} for row in rows_with(each=18)]
        bench = Bench(tmp_path / str(seed))
        bench.init((36,) * 3, arms=ARMS, secondary=[PAIN])
        bench.load(rows)
        monitor.look(bench.trial, reason="First")
        monitor.decide(bench.trial, "A", "no-go", dose="high", reason="Futile")
        monitor.decide(bench.trial, "B", "pause", dose="low", reason="Rash")
        monitor.look(bench.trial, reason="Second")
        pages.append(html.unescape(without_hashes_and_times(bench.page(2, "open"))))
    assert pages[0] == pages[1]
    # A third of A's 18 unfilled places lapse.
    for words in ("54 of 102 planned", "Dose high is stopped in A.", "shrunk from 108", "paused in B (dose low)"):
        assert words in pages[0]
    assert "B (low) is paused" in first_page(bench.page(2))


def test_the_open_report_says_how_complete_each_required_endpoint_is(bench):
    bench.init((60,) * 3, arms=ARMS, secondary=[PAIN | {"go": 0.9}, PAIN | {"id": "sleep", "outcome": "sleep"}])
    bench.load([row | {"pain": ""} if n < 27 else row for n, row in enumerate(rows_with())])
    monitor.look(bench.trial, reason="Asked for")
    assert rows_of(bench.page(1, "open"), "required outcome, of those enrolled")["B"] == ["27 of 36 (75%)"]


def test_a_single_arms_secondary_outcomes_are_closed(tmp_path):
    binary = {"type": "binary", "event": ["yes"], "no_event": ["no"], "better": "higher", "reference_rate": 0.2}
    pages = []
    for every, events in ((2, 18), (5, 8)):
        bench = Bench(tmp_path / str(every))
        secondary = [binary | {"id": name, "outcome": name} for name in ("relief", "lasting")]
        path = bench.protocol(
            (40,) * 3, trial={"design": "single-arm"}, endpoint=binary | {"sd": None}, secondary=secondary
        )
        text = path.read_text().replace('[arms]\ntreatment = ["active"]\ncontrol = ["placebo"]\n', "")
        monitor.init(bench.trial, bench.file(text, ".toml"))
        rows = [{key: row[key] for key in ("patient", "subtrial", "outcome")} for row in rows_with("binary")]
        bench.load([row | {"relief": "no" if n % every else "yes"} for n, row in enumerate(rows)])
        bench.load([{"patient": row["patient"], "lasting": "yes"} for row in rows[::every]])  # for responders only
        monitor.look(bench.trial, reason="Asked for")
        assert rows_of(bench.page(1), ". Secondary endpoints")["relief: A"][0] == f"36 (events {events})"
        pages.append(without_hashes_and_times(bench.page(1, "open")))
    assert pages[0] == pages[1]
