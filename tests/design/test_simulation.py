import csv
import math
import signal
import subprocess
import sys
import time
from datetime import date, timedelta

import numpy as np
import psutil
import pytest
from scipy.stats import norm

import monitor
from benchmarks.paper_design import paper_protocol
from monitor.analysis import repeated_fits
from monitor.design import batches, course
from monitor.design.population import Population
from monitor.protocol.vocabulary import Method
from tests.builders import COMMAND, Bench, patients, refusal_of
from tests.postgres import free_port

LOOKS = [{"outcomes": 30, "go": 0.99, "no_go": 0.1}, {"outcomes_each": 15, "go": 0.98, "no_go": 0.2}]


@pytest.mark.slow
def test_rates_bias_and_mse_agree_with_the_reference(shared, bench):
    with (shared / "reference/operating-characteristics.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if (row["scenario"], row["coefficients"]) == ("8", "separate")]
    protocol, effects = bench.file(paper_protocol()), [float(row["effect"]) for row in rows[:6]]
    runs = monitor.simulate(protocol, [effects], methods=["all"], trials=1000, workers=1).runs
    for row in rows:
        ours = next(run for run in runs if run.method == row["method"]).subtrials[int(row["subtrial"]) - 1]
        both = 4 * math.sqrt(1 + 1000 / int(row["trials"]))
        go = float(row["go"])
        assert ours.go == pytest.approx(go, abs=both * math.sqrt(max(go, 0.002) * (1 - go) / 1000))
        assert ours.bias == pytest.approx(float(row["bias"]), abs=both * ours.bias_error)
        assert ours.mse == pytest.approx(float(row["mse"]), abs=both * ours.mse_error)


def test_a_large_subtrial_has_textbook_power_whatever_its_conduct(bench):
    protocol = bench.protocol((600,), endpoint={"better": "lower", "covariates": ["baseline"]}, decision={"margin": 0})
    found = monitor.simulate(protocol, [[0.08]], trials=1400, dropout=0.25, allocation=2, covariate_strength=0.9)
    (one,), standard_error = found.subtrials, 0.4 * math.sqrt(1 / 300 + 1 / 150)
    assert one.go == pytest.approx(norm.cdf(0.08 / standard_error - 1.96), abs=4 * one.go_error)
    assert one.coverage == pytest.approx(0.95, abs=4 * one.coverage_error)
    assert one.interval_width == pytest.approx(3.92 * standard_error, rel=0.02)
    assert one.bias == pytest.approx(0, abs=4 * one.bias_error)
    assert (one.mean_size, found.any_wrong_go) == (600, 0)


def test_results_do_not_depend_on_workers_or_batches(bench, monkeypatch):
    arguments = (bench.protocol((20, 20, 20), looks=LOOKS), [[0, 0.3, 0.8], [0, 0, 0]])
    expected = monitor.simulate(*arguments, trials=60, workers=1)
    monkeypatch.setattr(batches, "BATCH_TRIALS", 7)
    assert monitor.simulate(*arguments, trials=60, workers=2) == expected
    assert monitor.simulate(*arguments, trials=60, seed=2) != expected


def test_a_failed_fit_is_counted_and_its_trial_is_kept(bench, monkeypatch):
    real, calls = repeated_fits.fit_model, iter(range(100))

    def every_other(*arguments):
        if next(calls) % 2:
            raise monitor.NotComputable("No result.")
        return real(*arguments)

    monkeypatch.setattr(repeated_fits, "fit_model", every_other)
    found = monitor.simulate(bench.protocol(), [[3, 3]], trials=10)
    assert (found.trials, found.failed_fits, found.subtrials[0].go, found.subtrials[0].undecided) == (10, 5, 0.5, 0.5)


@pytest.mark.parametrize(("seed", "spending"), [(0, None), (1, None), (1, "pocock")])
@pytest.mark.slow
def test_simulated_patients_pushed_through_load_get_the_same_recommendations(tmp_path, seed, spending):
    bench, start = Bench(tmp_path), date(2026, 1, 1)
    looks = [*LOOKS, {"on": date(2026, 6, 1), "go": 0.999, "no_go": 0.05}]
    if spending:
        looks = [{key: value for key, value in look.items() if key != "go"} for look in looks]
    bench.init(
        trial={"start": start},
        subtrials=[{"id": name, "size": 20, "per_month": 3} for name in "ABC"],
        looks=looks,
        decision={"spending": spending},
        endpoint={"covariates": ["baseline"]},
        simulation={"outcome_delay_days": 20, "dropout": 0.1},
    )
    plan = monitor.read_protocol(tmp_path / "file-1.toml")
    cohort = Population(plan).draw(np.array([0, 0.45, 0.8]), batches.trial_rng(seed, 0, 0))
    simulated, sample = (
        course.TrialRun(plan, cohort, course.first_look(plan, cohort), [repeated_fits.Fitter(plan)]).monitor(
            Method.DISCREPANCY, [True] * 3
        ),
        cohort.sample,
    )

    opening, live, enrolled = bench.now - timedelta(hours=12), {}, set()
    arrivals = [
        (day, i, day == cohort.settled[i]) for i in range(60) for day in (cohort.enrolled[i], cohort.settled[i])
    ]
    for day, i, settles in sorted([*arrivals, (151, None, False)]):  # day 151 is the dated look's
        bench.now = opening + timedelta(days=float(day))
        if i is None:
            work = monitor.run_once(bench.trial).work
        elif i in enrolled or plan.ids[sample.comparison[i]] not in live:
            enrolled.add(i)
            row = {
                "patient": f"P{i:02}",
                "subtrial": plan.ids[sample.comparison[i]],
                "baseline": sample.covariates[i, 0],
            }
            row |= {"arm": "active" if sample.treated[i] else "placebo"}
            ending = {"withdrawn_on": bench.now.date()} if cohort.lost[i] else {"outcome": sample.outcome[i]}
            work = bench.load([row | ending if settles else row]).work
        else:
            continue
        while work.looks:  # A decision can bring on the next look at once.
            number = work.looks.pop(0).look
            for result in monitor.results(bench.trial, number).subtrials:
                if result.recommendation in ("go", "no-go") and result.id not in live:
                    live[result.id] = result
                    decided = monitor.decide(
                        bench.trial, result.id, result.recommendation, reason="The rule", look=number
                    )
                    work.looks += decided.looks
    assert [live[name].recommendation == "go" for name in "ABC"] == simulated.go.tolist()
    assert [live[name].mean for name in "ABC"] == pytest.approx(simulated.estimate[:, 0], abs=1e-7)
    assert [one.enrolled for one in monitor.status(bench.trial).subtrials] == simulated.size.tolist()


def test_predictive_probability_matches_the_normal_formula_and_reproduces(bench):
    bench.init((800,), decision={"margin": 0}, model={"predictive_draws": 2000}, looks=[{"outcomes": 400}])
    bench.load(patients((400,), (0.1,), seed=2))
    (result,) = monitor.results(bench.trial).subtrials
    # Spiegelhalter, Freedman and Blackburn's formula, at half the information.
    expected = norm.cdf((result.mean / result.sd - 1.96 * math.sqrt(0.5)) / math.sqrt(0.5))
    assert 0.1 < expected < 0.95
    assert result.predictive.probability == pytest.approx(expected, abs=4 * result.predictive.monte_carlo_error)
    assert monitor.reproduce(bench.trial).ok


@pytest.mark.parametrize(
    ("scenario", "options", "expected"),
    [
        ([0, 0, 0], {}, "has 3 values. Give 2"),
        ([0, math.nan], {}, "--effects"),
        ([0, 0], {"trials": 0}, "--trials"),
        ([0, 0], {"workers": 0}, "--workers"),
        ([0, 0], {"methods": ["exnx"]}, 'Did you mean "exnex"?'),
        ([0, 0], {"dropout": 1.5}, "simulation.dropout"),
        ([0, 0], {"delay": 30}, "subtrials.per_month"),
    ],
)
def test_bad_options_are_refused(bench, scenario, options, expected):
    assert expected in refusal_of(monitor.simulate, bench.protocol(), [scenario], **options)


@pytest.mark.slow
def test_ctrl_c_leaves_no_file_and_no_worker(bench):
    arguments = [
        bench.protocol(),
        "--effects",
        "0,0",
        "--trials",
        "1000000",
        "--workers",
        "2",
        "--report",
        bench.folder / "out.html",
    ]
    # A test run that was started in the background has SIGINT ignored, and would pass that on.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = psutil.Popen([*COMMAND, "simulate", *arguments], stderr=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, inherited)
    try:
        while sum(child.cpu_times().user > 1 for child in process.children()) < 2:
            assert process.poll() is None
            time.sleep(0.1)
        children = process.children(recursive=True)
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=60)[1], process.returncode) == ("", 130)
    finally:
        if process.poll() is None:
            process.kill()
    assert all(child.status() == "zombie" for child in psutil.wait_procs(children, timeout=5)[1])
    assert [path.suffix for path in bench.folder.iterdir()] == [".toml"]


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results_though_a_worker_is_killed(bench):
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    loopback = ["--host", "127.0.0.1", "--protocol", "tcp", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    launch = lambda *words: subprocess.Popen([sys.executable, "-m", "dask", *words, *loopback], cwd=bench.folder)  # noqa: E731
    processes = [launch("scheduler", "--port", str(port))]
    processes += [launch("worker", address, "--no-nanny", "--nthreads", "1") for _ in range(2)]

    def kill_one_midway(task, done, total):
        if done >= total / 3:
            processes[1].kill()

    try:
        from distributed import Client

        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        arguments = (bench.protocol(), [[0, 0.5]])
        found = monitor.simulate(*arguments, trials=2400, cluster=address, progress=kill_one_midway)
        assert processes[1].wait(10) == -signal.SIGKILL
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert found == monitor.simulate(*arguments, trials=2400, workers=1)
