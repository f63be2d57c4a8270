"""Times to an event, as exports carry them further."""

import csv
import itertools
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
import tomlkit

import monitor
from monitor.access.handle import reading
from monitor.records.patients import patients_of
from tests.builders import Bench, in_process, refusal_of

SURVIVAL = {"type": "time-to-event", "sd": None, "event": "1", "no_event": "0", "better": "lower"}
START = date(2025, 1, 1)


def start(bench, sizes=(12, 12), endpoint=(), **sections):
    bench.init(sizes, endpoint=SURVIVAL | dict(endpoint), **{"decision": {"margin": 0}} | sections)


def row(status, time, patient="P", **more):
    return {"patient": patient, "subtrial": "A", "arm": "active", "enrolled_on": START, "outcome": status} | (
        {"follow_up": time} | more
    )


def known(bench, day=None):
    with reading(bench.trial) as log:
        return {
            one.id: (one.outcome, one.follow_up) for one in patients_of(log.protocol(), log.facts(), day, today=None)
        }


def queries(bench):
    return "\n".join(map(str, monitor.status(bench.trial).queries))


@pytest.mark.parametrize("dated", [False, True], ids=["times", "dates"])
def test_follow_up_grows_with_no_reason_in_any_order(tmp_path, dated):
    contacts = [(0, 30), (0, 60), (1, 75)]
    rows = [row(status, "", outcome_on=START + timedelta(t - 1)) if dated else row(status, t) for status, t in contacts]
    for number, order in enumerate(itertools.permutations(rows)):
        one_by_one, together = (Bench(tmp_path / f"{name}-{number}") for name in "ab")
        for bench, files in ((one_by_one, [[one] for one in order]), (together, [list(order)])):
            start(bench)
            assert not any(bench.load(file).corrections for file in files)
            assert known(bench) == {"P": (1, 75)}


@pytest.mark.parametrize(
    ("first", "second"),
    [((1, 50), (1, 60)), ((1, 50), (1, 40)), ((1, 50), (0, 60)), ((1, 50), (0, 50)), ((0, 50), (1, 40))],
)
def test_any_other_change_is_a_correction(bench, first, second):
    start(bench)
    bench.load([row(*first)])
    assert 'corrects the follow-up of patient "P"' in refusal_of(bench.load, [row(*second)])
    assert "Keep one" in refusal_of(bench.load, [row(*first), row(*second)], reason="Both")
    assert bench.load([row(*second)], reason="Misread").corrections
    assert known(bench) == {"P": second}


def test_an_earlier_censoring_is_stale_until_someone_gives_a_reason(bench):
    start(bench)
    bench.load([row(1, 50, outcome_on=START + timedelta(49))])
    assert "censors earlier than the time on record" in bench.load([row(0, 20)]).notices[0]
    assert known(bench) == {"P": (1, 50)}
    bench.load([row(0, 20)], reason="It was no progression")
    assert known(bench) == known(bench, START + timedelta(30)) == {"P": (0, 20)}
    assert "censors earlier" not in queries(bench)


def test_a_cut_and_a_withdrawal_censor_but_never_lengthen(bench):
    start(bench, endpoint={"time_unit": "weeks"})
    left = {"withdrawn_on": START + timedelta(20)}
    bench.load([row(1, 10, "late"), row(1, 2, "early"), row(0, 1, "unseen"), row(1, 10, "left", **left)])
    assert known(bench, START + timedelta(27)) == {"late": (0, 4), "early": (1, 2), "unseen": (0, 1), "left": (0, 3)}
    assert "with an event after withdrawal, which is censored and so not counted. left" in queries(bench)


def test_bad_rows_are_refused_or_queried(bench):
    start(bench)
    assert 'row 2, column follow_up: found "-3". A time cannot be negative' in refusal_of(bench.load, [row(1, -3)])
    assert 'row 2, column outcome: found "2". It is in neither' in refusal_of(bench.load, [row(2, 3)])
    bench.load([row(0, 10, "A"), row(0, 10, "B")])
    bench.load([row("", 30, "A"), row(1, "", "B"), row(1, 30, "C", outcome_on=START + timedelta(90))])
    assert known(bench) == {"A": (0, 10), "B": (0, 10), "C": (1, 30)}
    found = queries(bench)
    assert "rows with a time but no status (row 2). Give both in one row. A" in found
    assert "rows with a status but no time (row 3). Give both in one row. B" in found
    assert "disagrees with enrolled_on and outcome_on" in found


def test_the_time_is_read_from_the_rows_of_the_status(bench):
    start(bench, columns={"outcome": {"column": "outcome", "where": {"PARAMCD": "OS"}}})
    bench.load([row(1, 40, PARAMCD="PFS"), row(0, 90, PARAMCD="OS")])
    assert known(bench) == {"P": (0, 90)}


def test_a_subtrial_is_complete_at_its_events_or_when_nobody_is_left_to_follow(bench):
    subtrials = [{"id": "A", "size": 8, "events": 4}, {"id": "B", "size": 6, "events": 6}]
    start(bench, subtrials=subtrials, endpoint={"max_follow_up": 100}, looks=[{"events": 5}])

    def rows(subtrial, contacts):
        arms = itertools.cycle(["active", "placebo"])
        return [row(*one, f"{subtrial}{k}", subtrial=subtrial, arm=next(arms)) for k, one in enumerate(contacts)]

    bench.load(rows("A", [(1, 5), (1, 6), (1, 7), (1, 8), (0, 9), (0, 9)]))
    assert [look.needs for look in monitor.status(bench.trial).upcoming] == [{"events": 1}, {"events": 6}]
    bench.load(rows("B", [(1, 5), (1, 6), (0, 100), (0, 120), (0, 50), (0, 99)]))
    assert bench.looks() == [(1, False, 12)]
    first = monitor.results(bench.trial).subtrials
    assert [(one.recommendation, one.information) for one in first] == [("continue", 1), ("not-evaluable", 2 / 6)]
    monitor.withdraw(bench.trial, "B4", reason="Moved")
    assert len(bench.looks()) == 1
    bench.load(rows("B", [(1, 5), (1, 6), (0, 100), (0, 120), (0, 50), (0, 100)]))
    assert bench.looks()[1:] == [(2, True, 12)]


def test_the_forecast_is_that_of_a_constant_hazard_and_is_blind(tmp_path):
    """100 patients at risk with 20 events in 12,000 days have 100 (1 - exp(-t / 600)) more, so 50 at 600 log 2."""
    today = date(2026, 1, 1)
    expected = []
    for seed in (0, 1):
        bench = Bench(tmp_path / str(seed))
        start(bench, (120,), looks=[{"events": 70}])
        arms = np.random.default_rng(seed).permutation(["active", "placebo"] * 60)
        bench.load([row(int(k < 20), 100, f"P{k}", arm=arms[k], enrolled_on=today - timedelta(99)) for k in range(120)])
        expected.append(monitor.status(bench.trial).upcoming[0].expected)
    assert expected == [today + timedelta(416)] * 2


def cdisc_as_known(rows, day):
    """Each patient's row as an export of that day would have had it."""
    for one in rows:
        if one["STARTDT"] <= day.isoformat():
            days = (day - date.fromisoformat(one["STARTDT"])).days + 1
            yield one if one["ADT"] <= day.isoformat() else one | {"CNSR": "1", "ADT": day, "AVAL": days}


@pytest.fixture
def cdisc(shared):
    with (shared / "data/cdisc-pilot/adtte.csv").open(newline="") as file:
        return list(csv.DictReader(file)), (shared / "reference/cdisc-skin-events/protocol.toml").read_text()


@pytest.mark.slow
def test_the_cdisc_pilot_month_by_month(bench, cdisc):
    rows, text = cdisc
    for size, events in ((97, 57), (25, 14), (48, 19)):
        text = text.replace(f"size = {size}", f"size = {size}\nevents = {events}")
    text = text.replace("go = 0.975", 'spending = "obrien-fleming"')
    text += "\n[model]\npredictive_draws = 20\n[[looks]]\nevents = 30\n[[looks]]\nevents = 60\n"
    monitor.init(bench.trial, bench.file(text, ".toml"))
    counts = []
    for month in range(7, 40):
        bench.now = datetime(2012 + month // 12, month % 12 + 1, 1, 12, tzinfo=UTC)
        export = list(cdisc_as_known(rows, bench.now.date()))
        loaded = bench.load(export)
        assert not loaded.corrections
        counts.append(sum(one["CNSR"] == "0" and "Low" not in one["TRTP"] for one in export))
        if any(final for _, final, _ in bench.looks()):
            break
    looks = [monitor.results(bench.trial, number).subtrials for number in (1, 2, 3)]
    assert [sum(one.events for one in look) for look in looks] == [
        next(count for count in counts if count >= trigger) for trigger in (30, 60, 90)
    ]
    assert [one.boundary.patients for one in looks[1]] == [one.events for one in looks[1]]
    assert all(one.predictive.probability < 0.1 for one in looks[1])
    assert [one.recommendation for one in looks[2]] == ["no-go"] * 3
    assert all(not monitor.reproduce(bench.trial, number).differences for number in (1, 3))


def test_a_dated_look_sees_nothing_after_its_day(bench, cdisc):
    rows, text = cdisc
    day = date(2013, 9, 1)
    protocol = bench.file(f"{text}\n[model]\npredictive_draws = 0\n[[looks]]\non = {day}\n", ".toml")
    monitor.init(bench.trial, protocol)
    bench.load(rows)
    then = monitor.analyse(protocol, bench.csv(list(cdisc_as_known(rows, day)))).subtrials
    for found, expected in zip(monitor.results(bench.trial, 1).subtrials, then, strict=True):
        assert (found.analysed, found.events, found.mean) == (expected.analysed, expected.events, expected.mean)


def test_the_predictive_probability_is_that_of_the_normal_approximation(bench):
    """Halfway, P(final z > c) = Phi((z / sqrt(t) - c) sqrt(t / (1 - t))) under a flat prior."""
    from scipy.stats import norm

    subtrials = [{"id": "A", "size": 400, "events": 240}]
    start(bench, subtrials=subtrials, looks=[{"events": 100, "no_go": 0.01}], model={"predictive_draws": 600})
    times = np.random.default_rng(3).exponential(300, 400) * np.tile([1.2, 1], 200)
    arms = ["active", "placebo"] * 200
    bench.load([row(int(t < 125), min(t, 125), f"P{k}", arm=arms[k]) for k, t in enumerate(times)])
    (result,) = monitor.results(bench.trial).subtrials
    t = result.events / 240
    expected = norm.cdf((norm.ppf(result.probability) / t**0.5 - 1.96) * (t / (1 - t)) ** 0.5)
    assert 0.1 < expected < 0.9
    assert result.predictive.probability == pytest.approx(expected, abs=3 * result.predictive.monte_carlo_error)


def test_the_tipping_point_counts_events_among_those_who_left(bench):
    start(bench, (80,), decision={"margin": 0, "go": 0.9})
    times = np.random.default_rng(1).exponential(100, 80) * np.tile([1.2, 1], 40)
    rows = [row(1, round(t) + 1, f"P{k}", arm=["active", "placebo"][k % 2]) for k, t in enumerate(times)]
    for one in rows[:40:2]:
        one |= {"outcome": 0, "withdrawn_on": START + timedelta(one["follow_up"] - 1)}
    bench.now = bench.now.replace(year=2030)
    bench.load(rows)
    (result,) = monitor.results(bench.trial).subtrials
    needed = 20 * (np.exp(-result.mean - 1.2816 * result.sd) - 1)
    assert result.tipping_point.missing_treatment == 20
    assert result.tipping_point.events == pytest.approx((needed, 0), abs=1.5)


@pytest.mark.parametrize(
    ("sections", "expected"),
    [
        ({"looks": [{"events": 5}]}, "looks[1].events: applies only to a time-to-event endpoint"),
        ({"endpoint": SURVIVAL, "decision": {"spending": "pocock"}}, "subtrials[1].events: is missing"),
        ({"endpoint": SURVIVAL, "subtrials": [{"id": "A", "size": 9, "events": 10}]}, "10 can never come"),
        ({"endpoint": SURVIVAL, "simulation": {"outcome_delay_days": 5}}, "does not apply to a time-to-event"),
    ],
)
def test_keys_that_cannot_hold_are_refused(bench, sections, expected):
    assert expected in refusal_of(monitor.read_protocol, bench.protocol(**sections))


def test_follow_up_is_still_a_name_for_a_covariate_elsewhere(bench):
    bench.init(endpoint={"covariates": ["follow_up"]})
    assert bench.load([row(1, -3)]).new == 1


@pytest.mark.parametrize("decimals", [0, 1, 2])
def test_an_event_on_the_day_of_withdrawal_survives_rounding_to_months(bench, decimals):
    start(bench, (80,), endpoint=SURVIVAL | {"time_unit": "months"})
    bench.now = bench.now.replace(year=2030)
    days = range(20, 60)
    months = {day: round(day * 12 / 365.25, decimals) for day in days}
    bench.load([row(1, months[day], f"P{day}", withdrawn_on=START + timedelta(day - 1)) for day in days])
    assert monitor.status(bench.trial).subtrials[0].events == 40


def test_status_says_when_the_planned_events_cannot_come_and_who_is_long_unseen(bench):
    start(bench, subtrials=[{"id": "A", "size": 8, "events": 7}])
    bench.now = bench.now.replace(year=2030)
    bench.load([row(0, 10, f"P{k}", withdrawn_on=START + timedelta(9) if k < 3 else "") for k in range(6)])
    found = " ".join(map(str, monitor.status(bench.trial).queries))
    assert "A cannot reach its 7 planned events: at most 5 are possible" in found
    assert "3 patients still followed but not seen for over 90 days" in found


def test_a_round_time_among_exact_ones_is_not_taken_for_rounded(bench):
    start(bench, endpoint={"time_unit": "years"})
    bench.now = bench.now.replace(year=2030)
    bench.load([row(1, time, f"P{time}", withdrawn_on=date(2026, 7, 15)) for time in (1.99, 2)])
    assert monitor.status(bench.trial).subtrials[0].events == 0


READS_CENSORED_AS_EVENTS = "1 means censored, but the protocol reads it as an event"


@pytest.mark.parametrize("column", ["CNSR", "os_cnsr"])
def test_cnsr_with_1_for_the_event_is_warned_of_but_not_refused(bench, column):
    sections = {"endpoint": SURVIVAL, "columns": {"outcome": column}}
    rows = [row("", 5 + k, f"P{k}", arm=["active", "placebo"][k % 2], **{column: 1}) for k in range(8)]
    started = in_process("init", bench.protocol(**sections), *bench.options)
    assert started.returncode == 0
    assert READS_CENSORED_AS_EVENTS in " ".join(started.stderr.split())
    assert READS_CENSORED_AS_EVENTS in queries(bench)
    assert READS_CENSORED_AS_EVENTS in " ".join(bench.analyse(rows, **sections).warnings)
    amended = monitor.amend(bench.trial, bench.protocol((12, 14), **sections), reason="Larger")
    assert READS_CENSORED_AS_EVENTS in " ".join(amended.work.warnings)
    assert READS_CENSORED_AS_EVENTS in " ".join(bench.load(rows).notices)
    monitor.look(bench.trial, reason="To see")
    assert READS_CENSORED_AS_EVENTS in bench.page(1).split("The evidence follows")[0]


def test_so_is_a_secondary_endpoints(bench):
    survival = {key: value for key, value in SURVIVAL.items() if value}
    bench.init(secondary=[survival | {"id": "os", "outcome": "CNSR", "follow_up": "AVAL"}])
    assert f"os: In a column named CNSR, {READS_CENSORED_AS_EVENTS}" in queries(bench)


@pytest.mark.parametrize(("column", "event", "no_event"), [("CNSR", "0", "1"), ("status", "1", "0")])
def test_the_usual_codes_raise_no_doubt(bench, column, event, no_event):
    start(bench, endpoint={"event": event, "no_event": no_event}, columns={"outcome": column})
    assert not queries(bench)


def stored(bench, name):
    with reading(bench.trial) as log:
        return log.facts().patients["P"].get(name)


@pytest.mark.parametrize(("name", "expected"), [("outcome_on", "2025-03-01"), ("follow_up", 60)])
def test_a_time_or_a_date_that_later_follow_up_cleared_can_be_filled_in(bench, name, expected):
    start(bench)
    later = row(0, 60, outcome_on="2025-03-01")
    bench.load([row(0, 30, outcome_on="2025-01-30")])
    bench.load([later | {name: ""}])
    assert stored(bench, name) is None
    assert not bench.load([later]).corrections
    assert stored(bench, name) == expected


@pytest.mark.parametrize(("name", "expected"), [("outcome_on", "2025-03-01"), ("follow_up", 60)])
@pytest.mark.parametrize("first", [(60, "2025-03-01"), (30, "2025-01-30")], ids=["same", "longer"])
def test_a_retracted_time_or_date_comes_back_only_with_a_reason(bench, name, expected, first):
    start(bench, files={"corrections": "accept"})
    bench.load([row(0, first[0], outcome_on=first[1])])
    monitor.retract(bench.trial, "P", fields=[name], reason="Mistyped")
    rows = [row(0, 60, outcome_on="2025-03-01")]
    assert f"restores the retracted {name}" in refusal_of(bench.load, rows)
    bench.csv(rows).rename(bench.trial.folder / "inbox/week.csv")
    assert monitor.run_once(bench.trial, settle=0).inbox.accepted
    assert stored(bench, name) is None and "retracted that week.csv" in queries(bench)
    assert known(bench) == {"P": (0, 60)}
    assert bench.load(rows, reason="Checked").corrections
    assert stored(bench, name) == expected and "retracted" not in queries(bench)


def test_an_old_export_cannot_take_back_a_corrected_event(bench):
    start(bench, files={"corrections": "accept"})
    for contact, accepted in (((0, 20), True), ((1, 50), True), ((1, 40), True), ((1, 50), False), ((0, 50), True)):
        bench.csv([row(*contact)]).rename(bench.trial.folder / "inbox/week.csv")
        assert bool(monitor.run_once(bench.trial, settle=0).inbox.accepted) == accepted


def test_a_where_that_picks_no_row_is_said_once(bench):
    picked = {"column": "outcome", "where": {"PARAMCD": "OS"}}
    start(
        bench, columns={"outcome": picked}, adverse_events={"term": "term", "serious": "bad", "where": {"kind": "AE"}}
    )
    event = {"patient": "P", "term": "Rash", "bad": "N", "kind": "history"}
    for rows in ([row(1, 40, PARAMCD="PFS", outcome_on="2025-02-09")], [event]):
        assert sum("no row matches" in notice for notice in bench.load(rows).notices) == 1


@pytest.mark.parametrize("design", ["randomised", "single-arm"])
def test_an_unknown_code_of_a_secondary_endpoint_names_its_own_keys(bench, design):
    second = {"id": "relapse", "type": "binary", "better": "lower", "event": "Y", "no_event": "N", "outcome": "relapse"}
    if design == "randomised":
        start(bench, secondary=[second | {"margin": 0}])
    else:
        text = monitor.template(design=design) + tomlkit.dumps({"secondary": [second | {"reference_rate": 0.2}]})
        monitor.init(bench.trial, bench.file(text, ".toml"))
    refused = refusal_of(bench.load, [{"patient": "P", "relapse": "maybe"}])
    assert "secondary[1].event" in refused and "endpoint." not in refused
