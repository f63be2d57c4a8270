"""The CDISC pilot study's harm, counted from its files without the product."""

import html
import re
from datetime import UTC, date, datetime, timedelta

import pytest

import monitor
from tests.builders import Bench, in_process
from tests.reports import cdisc
from tests.reports.test_pages import first_page, visit

CUT = date(2014, 1, 1)
SAS_DAY = (CUT - date(1960, 1, 1)).days


def rows_of(page, caption):
    """A table's cells, by each row's first."""
    table = page.partition(f"{caption}</h3>")[2].partition("</table>")[0].partition("<tbody>")[2]
    rows = (re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row) for row in table.split("</tr>"))
    return {html.unescape(row[0]): list(map(html.unescape, row[1:])) for row in rows if row}


def counts(cells):
    return [int(cell.split()[0]) for cell in cells[:3]]


def by_arm(rows, column="TRT01P"):
    return [rows[rows[column] == code].USUBJID.nunique() for code in cdisc.ARMS.values()]


@pytest.fixture(scope="module")
def files(shared):
    events = cdisc.table(shared, "adae")
    return cdisc.table(shared, "adsl"), events[events.TRTEMFL == "Y"]


@pytest.fixture(scope="module")
def whole(shared, tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("cdisc"))
    cdisc.start(bench, shared)
    return bench


def test_results_count_every_arm(whole, files):
    patients, events = files
    safety = monitor.results(whole.trial).safety
    assert [arm.arm for arm in safety.arms] == list(cdisc.ARMS)
    serious = events[(events.AESER == "Y") | (events.AESDTH == "Y")]
    # Treatment is the high dose; then placebo, then the low dose.
    assert [arm.patients for arm in safety.arms] == by_arm(patients) == [84, 86, 84]
    assert [arm.deaths for arm in safety.arms] == by_arm(patients[patients.DTHFL == "Y"]) == [0, 2, 1]
    assert [arm.serious for arm in safety.arms] == by_arm(serious, "TRTA") == [2, 2, 2]
    assert [arm.any for arm in safety.arms] == by_arm(events, "TRTA") == [76, 65, 77]
    assert [arm.withdrawn for arm in safety.arms] == by_arm(patients[patients.EOSSTT == "DISCONTINUED"])


def test_the_report_gives_reasons_exposure_and_every_term(whole, files):
    patients, events = files
    page = whole.page(1)
    stopped = by_arm(patients[patients.DCSREAS == "Adverse Event"])
    assert counts(rows_of(page, "Reasons for withdrawal")["Adverse Event"]) == stopped == [40, 8, 44]
    days = (patients.TRTEDT - patients.TRTSDT + 1).groupby(patients.TRT01P).median()
    shown = rows_of(page, "rates by time on treatment")["Days on treatment, median (range)"]
    assert (
        [float(cell.split()[0]) for cell in shown] == [days[code] for code in cdisc.ARMS.values()] == [76.5, 182, 82.5]
    )
    terms = rows_of(page, "230 terms, the commonest first")
    assert {term: counts(cells) for term, cells in terms.items()} == {
        term: by_arm(rows, "TRTA") for term, rows in events.groupby("AEDECOD")
    }
    assert set(rows_of(page, "Deaths")) == set(patients[patients.DTHFL == "Y"].USUBJID)


def test_each_patient_is_counted_once_at_their_worst(whole, files):
    _, events = files
    grades = ["MILD", "MODERATE", "SEVERE"]
    worst = events.assign(grade=events.AESEV.map(grades.index)).sort_values("grade").groupby("USUBJID").tail(1)
    shown = rows_of(whole.page(1), "Worst severity, by patient")
    assert {grade: counts(shown[grade]) for grade in grades} == {
        grade: by_arm(worst[grade == worst.AESEV], "TRTA") for grade in grades
    }


def test_a_death_flagged_as_not_serious_is_queried(whole):
    assert "3 patients with a fatal event flagged as not serious" in in_process("status", *whole.options).stdout


@pytest.mark.slow
def test_page_one_of_an_interim_look_tells_the_deaths_withdrawals_and_harm(shared, browser, bench, files):
    patients, _ = files
    bench.now = datetime(2014, 1, 1, tzinfo=UTC) + timedelta(hours=9)
    cdisc.start(bench, shared, f"[[looks]]\non = {CUT}\n")
    enrolled = patients[patients.TRTSDT <= SAS_DAY]
    ended = enrolled[enrolled.RFENDT <= SAS_DAY]
    assert by_arm(ended[ended.DTHFL == "Y"]) == [0, 1, 1]
    assert (by_arm(ended[ended.EOSSTT == "DISCONTINUED"])[:2], by_arm(enrolled)[:2]) == ([45, 17], [73, 68])
    text, charts = visit(browser, bench.trial.folder / "reports/closed/look-01-closed.html")
    summary = text.partition("Does it work?")[0]
    assert "Died\t0 of 73\t1 of 68 (1%)\t1 of 72 (1%)" in summary
    assert "Withdrew\t45 of 73 (62%)\t17 of 68 (25%)" in summary
    assert "Harm in the primary endpoint: treatment is credibly worse than control in >80" in summary
    assert ">80, where the difference is 7.2 (3.3 to 11.1)" in summary
    assert "withdrew (in Treatment and Xanomeline Low Dose)" in summary
    reason = by_arm(ended[ended.DCSREAS == "Adverse Event"])
    assert 'is "Adverse Event": Treatment {}, Control {}, Xanomeline Low Dose {}.'.format(*reason) in summary
    assert "Xanomeline (Xanomeline High Dose), against Placebo" in first_page(bench.page(1))
    assert {"65-80", ">80"} <= set(charts)
