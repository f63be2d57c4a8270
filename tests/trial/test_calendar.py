import json
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from dateutil.relativedelta import relativedelta

import monitor
from monitor.protocol.calendar import due_at
from monitor.protocol.plan import PlannedLook
from tests.builders import patients

LONDON = {"timezone": "Europe/London"}


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


@pytest.mark.parametrize(
    ("on", "every", "zone", "expected"),
    [
        (date(2026, 1, 31), "1 month", "UTC", ["2026-01-31", "2026-02-28", "2026-03-31", "2026-04-30"]),
        (date(2028, 2, 29), "2 years", "UTC", ["2028-02-29", "2030-02-28", "2032-02-29"]),
        (date(2026, 3, 29), "1 day", "Europe/London", ["2026-03-29", "2026-03-29T23:00", "2026-03-30T23:00"]),
        (date(2026, 9, 6), "1 day", "America/Santiago", ["2026-09-06T04:00", "2026-09-07T03:00"]),  # no midnight
        (date(2026, 1, 5), "2 weeks", "Pacific/Auckland", ["2026-01-04T11:00", "2026-01-18T11:00"]),
    ],
)
def test_repeats_keep_to_the_local_calendar(on, every, zone, expected):
    look = PlannedLook(on=on, every=every)
    assert [due_at(look, n, ZoneInfo(zone)) for n in range(len(expected))] == list(map(utc, expected))


@pytest.mark.parametrize(
    ("first", "expected"),
    [
        ("2026-03-28T01:30", ["2026-03-28T01:30", "2026-03-29T01:30", "2026-03-30T00:30"]),
        ("2026-10-24T01:30", ["2026-10-24T00:30", "2026-10-25T00:30", "2026-10-26T01:30"]),
    ],
)
@pytest.mark.slow
def test_a_daily_look_runs_once_a_day_through_a_clock_change(either, first, expected):
    either.init(trial=LONDON, looks=[{"on": datetime.fromisoformat(first), "every": "1 day"}])
    for day in range(3):
        for minutes in (0, 30, 60, 90, 120):
            either.now = utc(first[:10]) + timedelta(days=day, minutes=minutes)
            monitor.run_once(either.trial)
    assert [look.at for look in monitor.status(either.trial).looks] == list(map(utc, expected))


def test_three_missed_month_ends_run_once_and_say_how_late(either):
    either.init(looks=[{"on": date(2026, 1, 31), "every": "1 month"}])
    assert monitor.status(either.trial).upcoming[0].on == utc("2026-01-31")
    dates = ["2026-03-31"] * 5 + ["2026-04-01"] * 3
    either.load([row | {"outcome_on": day} for row, day in zip(patients(), dates, strict=False)])
    either.now = utc("2026-04-10")
    monitor.run_once(either.trial)
    monitor.run_once(either.trial)
    assert either.looks() == [(1, False, 5)]
    assert either.events("analysis")[0].details["seconds_late"] == 10 * 86400
    assert "ran 10 days late" in either.page(1)
    assert "2 missed dates" in either.page(1)
    assert monitor.status(either.trial).upcoming[0].on == utc("2026-04-30")
    either.now = utc("2026-03-01")  # A clock set back must not revive a missed date.
    monitor.run_once(either.trial)
    assert len(either.looks()) == 1


def test_a_count_and_a_date_are_whichever_comes_first(either):
    either.init(looks=[{"outcomes": 8, "on": date(2026, 2, 1)}, {"outcomes": 16, "on": date(2026, 3, 1)}])
    either.load(patients()[:8])
    for day in ("2026-02-02", "2026-03-02"):
        either.now = utc(day)
        monitor.run_once(either.trial)
    either.load(patients()[:20])
    assert [look.trigger for look in monitor.status(either.trial).looks] == ["8 outcomes", "the date 2026-03-01"]


@pytest.mark.slow
def test_the_cdisc_pilot_replayed_month_by_month(shared, either):
    dataset = json.loads((shared / "data/cdisc-pilot/adadas.json").read_text())
    rows = [dict(zip((column["name"] for column in dataset["columns"]), row, strict=True)) for row in dataset["rows"]]
    rows = [row for row in rows if row["PARAMCD"] == "ACTOT"]
    looks = '[model]\npredictive_draws = 0\n[[looks]]\non = 2013-06-15\nevery = "6 months"\n'
    either.now = utc("2012-08-01")
    monitor.init(either.trial, either.file((shared / "reference/cdisc-pilot/protocol.toml").read_text() + looks))
    while either.now < utc("2015-02-01"):
        either.now += relativedelta(months=1)  # so each look runs a fortnight late, with later outcomes on record
        either.load([row for row in rows if row["ADT"] < either.now.date().isoformat()])

    final = [
        row
        for row in rows
        if (row["AVISITN"], row["ANL01FL"], row["DTYPE"]) == (24, "Y", "") and "Low" not in row["TRTP"]
    ]
    days = ["2013-06-15", "2013-12-15", "2014-06-15", "2014-12-15"]
    assert [outcomes for *_, outcomes in either.looks()] == [sum(row["ADT"] <= day for row in final) for day in days]
    assert any(day < row["ADT"] < day[:8] + "31" for row in final for day in days)


def test_an_unused_date_holds_back_no_other_look(bench):
    bench.init(looks=[{"on": date(2026, 3, 1), "every": "3 months"}, {"outcomes": 8, "on": date(2026, 6, 1)}])
    bench.load(patients()[:8])
    days = ["2026-03-01", "2026-06-01", "2026-09-01"]
    for day in days:
        bench.now = utc(day)
        monitor.run_once(bench.trial)
    triggers = [look.trigger for look in monitor.status(bench.trial).looks]
    assert triggers == ["8 outcomes", *(f"the date {day}" for day in days)]


def test_after_a_clock_that_ran_ahead_status_promises_no_date_that_is_spent(bench):
    bench.init(looks=[{"on": date(2026, 3, 1), "every": "3 months"}])
    bench.now = utc("2036-01-01")
    monitor.run_once(bench.trial)
    bench.now = utc("2026-02-01")
    assert monitor.status(bench.trial).upcoming[0].on == utc("2036-03-01")


def test_a_dated_look_takes_every_file_that_is_waiting(either):
    either.init(looks=[{"outcomes": 4}, {"on": date(2026, 3, 1)}])
    either.now = utc("2026-03-01")
    either.load(patients()[:5], run=False)
    for count in (10, 15):
        either.csv(patients()[:count]).rename(either.trial.folder / f"inbox/{count}.csv")
    monitor.run_once(either.trial, settle=0)
    assert either.looks() == [(1, False, 15)]


def test_an_early_final_look_supersedes_an_overdue_one(bench):
    bench.init(looks=[{"on": date(2026, 3, 1)}])
    bench.now = utc("2026-03-05")
    monitor.look(bench.trial, reason="Funding has ended", final=True)
    assert monitor.status(bench.trial).superseded == ("on=2026-03-01T00:00:00",)
