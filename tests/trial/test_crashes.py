"""Killed and competing processes. KILLS=100 in the environment gives the full run that docs/validation.md reports."""

import multiprocessing
import os
import random
import shutil
import subprocess
import sys
import time
from collections import Counter

import monitor
from tests.builders import COMMAND, Bench, patients
from tests.trial.baskets import Basket, judged

SIZES, BATCH = (36, 36), 12
LOOKS = [{"outcomes": count} for count in range(BATCH, sum(SIZES), BATCH)]
# Forked from a process that has done the slow imports, so that kills land in the work rather than before it.
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(
    ["monitor.cli.app", "monitor.trial.run", "monitor.design.predictive", "monitor.reports.closed.report"]
)


def command(arguments, started):
    from monitor.cli.app import main

    sys.argv = ["basket-monitor", *map(str, arguments)]
    started.send(True)
    main()


def start(*arguments):
    hear, tell = FORKS.Pipe(duplex=False)
    process = FORKS.Process(target=command, args=(arguments, tell))
    process.start()
    hear.recv()
    return process


def finish(*arguments):
    began, process = time.monotonic(), start(*arguments)
    process.join()
    assert process.exitcode == 0
    return time.monotonic() - began


def assert_whole(bench):
    found = monitor.status(bench.trial)
    assert monitor.audit_verify(bench.trial).problems == ()
    assert not found.waiting
    assert found.outcomes % BATCH == 0
    assert [look.outcomes for look in found.looks] == list(range(BATCH, found.outcomes + 1, BATCH))
    for audience in ("open", "closed"):
        files = sorted((bench.trial.folder / "reports" / audience).iterdir())
        expected = [f"look-{look.look:02}-{audience}.html" for look in found.looks]
        assert [file.name for file in files] == ["index.html"] * bool(expected) + expected
        assert all(file.read_text().endswith("</html>") for file in files)
    return found.outcomes


def stage_reached(bench, before):
    found = monitor.status(bench.trial)
    return (
        "loading"
        if found.outcomes == before
        else "analysing"
        if len(found.looks) * BATCH < found.outcomes
        else "reporting"
    )


def test_kill_9_at_random_moments_loses_nothing(either, request):
    rng, kills, rows = random.Random(5), Counter(), patients(SIZES)
    bench, loaded, duration = either, sum(SIZES), None
    while kills.total() < int(os.environ.get("KILLS", "8")):
        if loaded == sum(SIZES):
            database = either.database and request.getfixturevalue("cluster").new_database()
            bench, loaded = Bench(either.folder / f"round-{rng.random()}", database), 0
            bench.init(SIZES, looks=LOOKS)
        file, arguments = bench.csv(rows[loaded : loaded + BATCH]), ["run", "--once", "--settle", "0"]
        by_inbox = rng.random() < 0.3
        if by_inbox:
            shutil.copy(file, bench.trial.folder / "inbox")
        else:
            arguments = ["load", file]
        if duration is None:
            monitor.analyse(bench.protocol(SIZES), file)  # so that compiling is not what is timed
            duration = finish(*arguments, *bench.options)
            acknowledged = True
        else:
            process = start(*arguments, *bench.options)
            # Loading takes the first tenth of the time and reporting the last third; each gets its share of kills.
            process.join(duration * rng.uniform(*rng.choice([(0, 0.15), (0.1, 0.7), (0.6, 1.05)])))
            process.kill()
            process.join()
            acknowledged = process.exitcode == 0
            if not acknowledged:
                kills[stage_reached(bench, loaded)] += 1
        finish("run", "--once", "--settle", "0", *bench.options)
        now_loaded = assert_whole(bench)
        assert now_loaded in ({loaded + BATCH} if acknowledged or by_inbox else {loaded, loaded + BATCH})
        loaded = now_loaded
    print("kills by stage:", dict(kills))


OWN_SIZES = {"A": 8, "B": 8, "C": 8}
# Each load: the patients that subtrials then have, and those that its look judges.
OWN_LOADS = [
    ({"A": 4, "B": 1}, ["A"]),
    ({"A": 5, "B": 4, "C": 4}, ["B", "C"]),
    ({"A": 8, "B": 5, "C": 4}, ["A"]),
    ({"A": 8, "B": 8, "C": 6}, ["B", "C"]),
    ({"A": 8, "B": 8, "C": 8}, ["C"]),
]


def own_loads_done(bench):
    """How many are on record, each of them whole and with exactly its own look."""
    found = monitor.status(bench.trial)
    done = OWN_LOADS[: len(found.looks)]
    totals = [sum(counts.values()) for counts, _ in done]
    assert monitor.audit_verify(bench.trial).problems == ()
    assert (found.waiting, found.superseded) == ((), ())
    assert found.outcomes == max(totals, default=0)
    assert [look.outcomes for look in found.looks] == totals
    assert [judged(bench, look.look) for look in found.looks] == [names for _, names in done]
    for audience in ("open", "closed"):
        files = list((bench.trial.folder / "reports" / audience).glob("look-*"))
        assert len(files) == len(done)
        assert all(file.read_text().endswith("</html>") for file in files)
    return len(done)


def test_kill_9_neither_loses_nor_doubles_a_look_of_a_subtrials_own(either, request):
    rng = random.Random(6)
    kills = Counter()
    looks = [{"per_subtrial": 4, "no_go": 0.01}, {"per_subtrial": {"C": 6}, "no_go": 0.02}]
    done = len(OWN_LOADS)
    duration = None
    while kills.total() < int(os.environ.get("KILLS", "4")):
        if done == len(OWN_LOADS):
            database = either.database and request.getfixturevalue("cluster").new_database()
            basket = Basket(Bench(either.folder / f"round-{rng.random()}", database), "single-arm")
            basket.init(OWN_SIZES, looks=looks)
            bench = basket.bench
            done = 0
        counts, _ = OWN_LOADS[done]
        arguments = ["load", bench.csv(basket.rows(counts)), *bench.options]
        if duration is None:
            monitor.analyse(basket.protocol(OWN_SIZES), arguments[1])  # so that compiling is not what is timed
            duration = finish(*arguments)
            acknowledged = True
        else:
            process = start(*arguments)
            process.join(duration * rng.uniform(*rng.choice([(0, 0.15), (0.1, 0.7), (0.6, 1.05)])))
            process.kill()
            process.join()
            acknowledged = process.exitcode == 0
        if not acknowledged:
            found = monitor.status(bench.trial)
            if found.outcomes < sum(counts.values()):
                kills["loading"] += 1
            else:
                kills["analysing" if len(found.looks) == done else "reporting"] += 1
        finish("run", "--once", "--settle", "0", *bench.options)
        now_done = own_loads_done(bench)
        assert now_done in ({done + 1} if acknowledged else {done, done + 1})
        done = now_done
    print("kills by stage:", dict(kills))


def test_four_loaders_and_four_runners_at_once(either):
    either.init(SIZES, looks=LOOKS)
    rows = patients(SIZES)
    files = [either.csv(rows[first : first + BATCH]) for first in range(0, len(rows), BATCH)]
    for file in files[4:]:
        shutil.copy(file, either.trial.folder / "inbox")
    commands = [["load", file] for file in files[:4]] + [["run", "--once", "--settle", "0"]] * 4
    processes = [
        subprocess.Popen(
            [*COMMAND, *one, *either.options], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        )
        for one in commands
    ]
    assert [(process.communicate()[1], process.returncode) for process in processes] == [("", 0)] * 8
    assert assert_whole(either) == sum(SIZES)


def test_the_database_alone_keeps_a_look_from_completing_twice(either, monkeypatch):
    from monitor.service import runner

    either.init()
    either.load(patients(), run=False)
    real = runner.compute_look

    def overtaken(*arguments, **options):
        monkeypatch.setattr(runner, "compute_look", real)
        runner._Runner(
            either.trial, runner.Work(), back_off=False
        ).run()  # as if from another machine, past the file lock
        return real(*arguments, **options)

    monkeypatch.setattr(runner, "compute_look", overtaken)
    assert not monitor.run_once(either.trial).work.failures
    assert either.looks() == [(1, True, 24)]
