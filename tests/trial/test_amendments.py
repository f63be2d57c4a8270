from datetime import UTC, date, datetime

import pytest

import monitor
from monitor.service import runner
from tests.builders import patients, refusal_of
from tests.model.test_twin import BINARY


@pytest.mark.slow
def test_a_new_subtrial_and_look_leave_past_looks_alone(either):
    either.init(looks=[{"outcomes": 12}])
    either.load(patients()[:12])
    amended = either.protocol((12, 12, 12), looks=[{"outcomes": 12, "go": 0.9}, {"outcomes": 18}])
    done = monitor.amend(either.trial, amended, reason="A third cohort")
    changes = {change.key: (change.old, change.new) for change in done.differences}
    assert (changes["subtrials[3].id"], changes["looks[1].go"]) == ((None, "C"), (None, 0.9))
    assert len(either.looks()) == 1
    either.load(patients((12, 12, 12), (0.5, 0.5, 0.5))[:18])
    monitor.look(either.trial, reason="One more")
    assert [len(monitor.results(either.trial, n).subtrials) for n in (1, 2)] == [2, 3]
    assert ["Rules changed after unblinding" in either.page(n) for n in (1, 2, 3)] == [False, True, True]
    assert "A third cohort" in either.page(2, "open")
    assert monitor.reproduce(either.trial, 1).ok
    assert monitor.protocol_text(either.trial) == amended.read_text()


def test_only_a_change_of_rules_after_a_look_is_flagged(bench):
    bench.init()
    monitor.amend(bench.trial, bench.protocol(decision={"margin": 0.3}), reason="Before any look")
    monitor.look(bench.trial, reason="First")
    monitor.amend(
        bench.trial, bench.protocol(decision={"margin": 0.3}, trial={"title": "Renamed"}), reason="A new name"
    )
    monitor.look(bench.trial, reason="Second")
    assert "Rules changed" not in bench.page(2)


@pytest.mark.parametrize(
    ("sections", "expected"),
    [
        ({"sizes": (12,)}, 'lacks "B"'),
        ({"sizes": (6, 12)}, "already has 10 patients"),
        ({"arms": {"treatment": ["drug"]}}, 'lacks the code "active"'),
        ({"arms": {"treatment": ["placebo"], "control": ["active"]}}, "--recode"),
        ({"endpoint": BINARY}, "endpoint.type"),
        ({"endpoint": {"covariates": ["baseline"], "range": [0, 5]}}, "endpoint.range: excludes"),
        ({"endpoint": {"factors": ["baseline"]}}, "changes the kind of baseline"),
        ({"files": {"missing": [patients()[0]["outcome"]]}}, "files.missing"),
        ({"columns": {"patient": ["site", "patient"]}}, "would be counted twice"),
        ({"endpoint": {"covariates": ["baseline"]}}, "nothing to record"),
    ],
)
def test_an_amendment_that_contradicts_stored_data_is_refused(bench, sections, expected):
    bench.init(endpoint={"covariates": ["baseline"]})
    bench.load(patients()[:20])
    assert expected in refusal_of(monitor.amend, bench.trial, bench.protocol(**sections), reason="Try")
    assert monitor.status(bench.trial).protocol_version == 1


@pytest.mark.slow
def test_arm_codes_the_wrong_way_round_can_be_recoded(bench):
    bench.init()
    bench.load(patients())
    swapped = bench.protocol(arms={"treatment": ["placebo"], "control": ["active"]})
    assert monitor.amend(bench.trial, swapped, reason="The dictionary was wrong", recode=True).rules_changed == (
        "arms",
    )
    monitor.look(bench.trial, reason="Recoded")
    before, after = (monitor.results(bench.trial, n).subtrials[0].mean for n in (1, 2))
    assert after == pytest.approx(-before, abs=0.002)
    assert "treatment: placebo; control: active" in bench.page(2)


def test_a_new_mapping_warns_only_where_values_were_loaded_under_the_old_one(bench):
    bench.init()
    bench.load(patients()[:6])
    columns = {"outcome": "week_24", "withdrawn_on": "left_on"}
    (warning,) = monitor.amend(bench.trial, bench.protocol(columns=columns), reason="A later visit").work.warnings
    assert warning.startswith("columns.outcome has changed")


NINE_UTC = [{"on": datetime(2026, 2, 1, 9, tzinfo=UTC)}]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"looks": NINE_UTC}, {"looks": NINE_UTC, "trial": {"timezone": "Europe/Paris"}}),
        ({"looks": [{"outcomes": 10}]}, {"looks": [{"outcomes": 12}]}),
        tuple({"looks": [{"on": date(2026, 2, 1), "every": f"{months} months"}]} for months in (3, 2)),
    ],
)
def test_an_amendment_runs_no_look_that_it_puts_in_the_past(bench, before, after):
    bench.init(**before)
    bench.now = datetime(2026, 5, 1, tzinfo=UTC)
    bench.load(patients()[:14])
    bench.now = datetime(2026, 7, 20, tzinfo=UTC)
    (warning,) = monitor.amend(bench.trial, bench.protocol(**after), reason="A change").work.warnings
    assert "already past" in warning
    assert len(bench.looks()) == 1


def test_a_new_count_that_was_reached_since_the_last_look_runs(bench):
    bench.init(looks=[{"outcomes": 10}])
    for count in (10, 16):
        bench.load(patients()[:count])
    monitor.amend(bench.trial, bench.protocol(looks=[{"outcomes": 10}, {"outcomes": 14}]), reason="One more")
    assert bench.looks() == [(1, False, 10), (2, False, 16)]


def test_an_overdue_look_keeps_the_rule_of_its_day(bench):
    bench.init(looks=[{"on": date(2026, 3, 1), "go": 0.9999}])
    bench.now = datetime(2026, 3, 5, tzinfo=UTC)
    monitor.amend(bench.trial, bench.protocol(looks=[{"on": date(2026, 3, 1), "go": 0.9}]), reason="Easier")
    assert (len(bench.looks()), monitor.results(bench.trial).thresholds.go) == (1, 0.9999)


@pytest.mark.slow
def test_a_subtrial_added_after_the_final_look_can_have_one_too(bench):
    bench.init()
    bench.load(patients())
    (warning,) = monitor.amend(bench.trial, bench.protocol((12, 12, 12)), reason="A third cohort").work.warnings
    assert warning.startswith("C was reopened")
    bench.load(patients((12, 12, 12), (0.5, 0.5, 0.5)))
    monitor.look(bench.trial, reason="C has ended", final=True)
    assert bench.looks() == [(1, True, 24), (2, True, 36)]
    assert not monitor.status(bench.trial).queries


def test_a_look_that_an_amendment_brings_back_is_said_aloud(bench):
    bench.init(looks=[{"outcomes": 12, "on": date(2026, 6, 1)}])
    bench.load(patients()[:12])
    amended = monitor.amend(bench.trial, bench.protocol(looks=[{"on": date(2026, 6, 1)}]), reason="By date")
    assert "will run again" in amended.work.warnings[0]


def test_a_look_added_for_today_follows_an_overdue_one(bench):
    looks = [{"on": date(2026, 3, 1)}, {"on": date(2026, 3, 20)}]
    bench.init(looks=looks[:1])
    bench.now = datetime(2026, 3, 20, 12, tzinfo=UTC)
    monitor.amend(bench.trial, bench.protocol(looks=looks), reason="One more")
    assert len(bench.looks()) == 2


@pytest.mark.parametrize(
    ("count", "amended", "go"),
    [(24, {"sizes": (30, 30)}, None), (12, {"looks": [{"outcomes": 12, "go": 0.999}]}, 0.999)],
)
@pytest.mark.slow
def test_a_failed_look_is_replaced_only_as_the_amended_plan_has_it(bench, monkeypatch, count, amended, go):
    real, broken = runner.compute_look, True

    def compute(look, frozen, **options):
        return 1 / 0 if broken or look.position < mended_at else real(look, frozen, **options)

    monkeypatch.setattr(runner, "compute_look", compute)
    bench.init(looks=[{"outcomes": 12, "go": 0.9}])
    monitor.load(bench.trial, bench.csv(patients()[:count]))
    assert monitor.look(bench.trial, reason="This fails too").failures
    monitor.amend(bench.trial, bench.protocol(**amended), reason="A change")
    broken, mended_at = False, monitor.audit_verify(bench.trial).events
    monitor.look(bench.trial, reason="Safety")
    assert bench.looks() == [(1, False, count)]
    assert monitor.results(bench.trial).thresholds.go == go
