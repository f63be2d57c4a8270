"""Reports of a time to an event: the descriptive statistics against outside figures, and then the pages."""

import html
import random
import re
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import monitor
from monitor.endpoints.time_to_event.kaplan_meier import kaplan_meier, limits, median, median_follow_up
from monitor.endpoints.time_to_event.proportional_hazards import drift
from monitor.protocol.upcoming import Upcoming
from monitor.reports.forecast import forecast
from tests.builders import Bench, in_process
from tests.reports.test_blinding import without_hashes_and_times

# Weeks of remission in Freireich and others (1963, Blood 21:699).
MERCAPTOPURINE = [(time, True) for time in (6, 6, 6, 7, 10, 13, 16, 22, 23)]
MERCAPTOPURINE += [(time, False) for time in (6, 9, 10, 11, 17, 19, 20, 25, 32, 32, 34, 35)]
PLACEBO = [(time, True) for time in (1, 1, 2, 2, 3, 4, 4, 5, 5, 8, 8, 8, 8, 11, 11, 12, 12, 15, 17, 22, 23)]
CUT_OFF = date(2026, 1, 1)
ENDPOINT = {"type": "time-to-event", "better": "lower", "sd": None, "event": ["0"], "no_event": ["1"]}


def scipy_curve(observations):
    times, events = map(np.array, zip(*observations, strict=True))
    return stats.ecdf(stats.CensoredData.right_censored(times, ~events)).sf


@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
@pytest.mark.parametrize("seed", range(3))
def test_curves_limits_and_follow_up_are_scipys(seed):
    rng = random.Random(seed)
    observations = [(rng.randrange(25), rng.random() < 0.5) for _ in range(61)]
    expected = scipy_curve(observations)
    band = expected.confidence_interval(method="log-log")
    for step in kaplan_meier(observations):
        assert step.survival == pytest.approx(expected.evaluate(step.time))
        if step.survival:
            assert limits(step) == pytest.approx([float(side.evaluate(step.time)) for side in (band.low, band.high)])
    reverse = scipy_curve([(time, not event) for time, event in observations])
    assert median_follow_up(observations) == reverse.quantiles[reverse.probabilities <= 0.5][0]


@pytest.mark.parametrize(
    ("observations", "expected"),
    [
        (MERCAPTOPURINE, (23, 13, None)),  # the textbook figures, with log-log limits
        (PLACEBO, (8, 4, 11)),
        ([(1, True), (2, True), (3, True), (4, True)], (2.5, 1, None)),
        ([(1, True), (9, False)], (None, 1, None)),
        ([(5, False)] * 3, (None, None, None)),
    ],
)
def test_medians(observations, expected):
    assert median(observations) == expected


def test_the_test_of_proportional_hazards_is_a_score_test_of_the_partial_likelihood():
    rng = np.random.default_rng(1)
    treated = np.arange(80) % 2 == 1
    times = rng.weibull(np.where(treated, 1.6, 0.9))
    events = rng.random(80) < 0.8
    elapsed = 1 - scipy_curve(list(zip(times, events, strict=True))).evaluate(times - 1e-12)

    def likelihood(level, trend):
        effects = level + trend * elapsed
        at_risk = times >= times[:, None]
        return (effects * treated - np.log((at_risk * np.exp(np.outer(effects, treated))).sum(axis=1)))[events].sum()

    def profile(trend):
        return -optimize.minimize_scalar(lambda level: -likelihood(level, trend)).fun

    step = 1e-3
    below, at, above = map(profile, (-step, 0, step))
    statistic = ((above - below) / 2) ** 2 / (2 * at - above - below)
    arms = [list(zip(times[arm], events[arm], strict=True)) for arm in (treated, ~treated)]
    assert drift(*arms).p_value == pytest.approx(stats.chi2.sf(statistic, 1), rel=1e-3)


def test_the_veterans_test_is_that_of_cox_zph(shared):
    """R's survival 3 prints a chi-squared of 3.54 for `trt` alone."""
    data = pd.read_csv(shared / "data/veteran.csv")
    arms = [list(zip(arm.time, arm.status == 1, strict=True)) for _, arm in data.groupby("trt")]
    found = drift(*arms)
    assert stats.chi2.isf(found.p_value, 1) == pytest.approx(3.54, abs=0.005)
    assert not found.matters


def test_there_is_no_test_without_events_in_both_arms():
    assert drift(PLACEBO, [(30, False)] * 20) is None
    assert drift(PLACEBO[:5], MERCAPTOPURINE[:5]) is None
    assert drift([(1, True)] * 20, [(1, True)] * 20) is None
    assert drift(PLACEBO, []) is None


def rows_of(subtrial, treated, controls, days_ago=(10, 120)):
    """Each arm's last contacts were so many days before the cut-off."""
    rows = []
    for arm, observations, ago in zip(("active", "placebo"), (treated, controls), days_ago, strict=True):
        for number, (time, event) in enumerate(observations):
            row = {"patient": f"{subtrial}-{arm[0]}{number}", "subtrial": subtrial, "arm": arm}
            row |= {"outcome": int(not event), "follow_up": time, "withdrawn_on": ""}
            rows.append(row | {"enrolled_on": CUT_OFF - timedelta(ago + time - 1)})
    return rows


def trial_rows():
    """A is Freireich's trial, with a withdrawal. In B the curves cross. C has one event."""
    rows = rows_of("A", MERCAPTOPURINE, PLACEBO)
    rows[9]["withdrawn_on"] = CUT_OFF - timedelta(10)
    early_or_never = [(time, True) for time in range(1, 16)] + [(90, False)] * 15
    rows += rows_of("B", early_or_never, [(time, True) for time in range(20, 50)])
    return rows + rows_of("C", [(9, False)] * 4, [(3, True), (9, False), (9, False), (9, False)])


def run(folder, rows):
    bench = Bench(folder)
    subtrials = [{"id": name, "size": 80, "events": 60} for name in "ABC"]
    looks = [{"events": 70, "go": 0.99}, {"events": 150}]
    bench.init(subtrials=subtrials, endpoint=ENDPOINT, looks=looks, decision={"margin": 0})
    bench.load(rows)
    return bench


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<style.*?</style>|<[^>]+>", " ", page, flags=re.DOTALL)).split())


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    return run(tmp_path_factory.mktemp("events"), trial_rows())


@pytest.mark.parametrize(
    "words",
    [
        "42% of the planned information: 76 of 180 events, in 110 patients.",
        "0 is read as an event and 1 as censored",
        "It needs 3 events, and",
        "A, treatment 9 of 21 (43%) 23 (13 to not reached) 25 35",
        "A, control 21 of 21 8 (4 to 11) not estimable 23",
        "C, treatment 0 of 4 not reached 9 9",
        "Number at risk Treatment 21 21 15 11 8 5 4 1 Control 21 14 8 4 2 0 0 0",
        "A, treatment 11 10 (10) 0 of 11 0",
        "C, control 3 120 (120) 3 of 3 0",
        "Had the event: 24 Still followed: 30 Censored by withdrawal: 1",
        "Events borrowed Subtrial Its own Borrowed A 30",
        "Tipping point for follow-up cut short by withdrawal",
    ],
)
def test_the_closed_report_says(trial, words):
    assert words in text_of(trial.page(1))


def test_page_one_warns_only_where_the_curves_cross(trial):
    cards = re.findall(r"<article.*?</article>", trial.page(1), re.DOTALL)
    assert ["far from proportional" in card for card in cards] == [False, True, False]


def test_the_terminal_counts_events_by_arm(trial):
    assert re.search(r"21 / 21 +9 / 21", in_process("results", *trial.options).stdout)


def test_the_open_report_counts_events_and_is_the_same_with_arms_shuffled(trial, tmp_path):
    rows = trial_rows()
    arms = random.Random(0).sample([row["arm"] for row in rows], len(rows))
    shuffled = run(tmp_path, [row | {"arm": arm} for row, arm in zip(rows, arms, strict=True)])
    page = trial.page(1, "open")
    assert without_hashes_and_times(page) == without_hashes_and_times(shuffled.page(1, "open"))
    assert "Events so far: 76 of 180 planned." in text_of(page)
    assert "A 42 42 30 11 1 0 0" in text_of(page)


def test_looks_that_wait_for_events_bring_their_own_forecast():
    expected = date(2026, 6, 1)
    for needs in ({"events": 5}, {"followed": 5}):
        assert forecast(None, Upcoming("", False, needs, None, expected=expected), CUT_OFF) == expected
        assert forecast(None, Upcoming("", True, needs, None), CUT_OFF) is None


def test_an_early_final_look_is_short_of_events(tmp_path):
    bench = run(tmp_path, trial_rows())
    monitor.look(bench.trial, reason="Funding ended", final=True)
    page = text_of(bench.page(2))
    assert "fewer events than planned in A (30 of 60), B (45 of 60) and C (1 of 60)" in page
    assert "with as many events" in page
