"""Twenty readers of a closed report, each asking once a second, while a look is computed."""

import statistics
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import monitor
from benchmarks.measure import verdict
from tests.builders import Bench, patients
from tests.portal.site import Server, wait_until

READERS = 20
SIZES = (60, 60, 60)
REPORT = "/looks/1/closed"


def timed(reader):
    began = time.perf_counter()
    reply = reader.get(REPORT)
    return reader.name, reply.status_code, time.perf_counter() - began


def read_until(done, reader, delay):
    found = []
    due = time.monotonic() + delay
    while not done.wait(max(0, due - time.monotonic())):
        found.append(timed(reader))
        due += 1
    return found


def main():
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        bench.init(SIZES, looks=[{"outcomes": 60}], model={"predictive_draws": 10_000})
        bench.load(patients(SIZES, (0.5, 0.3, 0))[:60])
        with Server(bench) as server:
            statistician = server.join("statistician")
            statistician.sign(REPORT)
            readers = [server.join("member", f"member{number}") for number in range(READERS)]
            time.sleep(5)  # The work that the signature started has then ended.
            idle = [timed(reader) for reader in readers * 3]
            done = threading.Event()
            with ThreadPoolExecutor(READERS) as pool:
                statistician.post("/looks/new", reason="To keep the server busy")
                running = [pool.submit(read_until, done, one, k / READERS) for k, one in enumerate(readers)]
                wait_until(lambda: (bench.trial.folder / "reports/closed/look-02-closed.html").exists(), seconds=600)
                done.set()
            busy = [request for one in running for request in one.result()]
        asked = Counter(name for name, _, _ in idle + busy)
        viewings = (one.details for one in monitor.audit_events(bench.trial) if one.kind == "viewing")
        recorded = Counter(one["reader"] for one in viewings if one["reader"] != statistician.name)
    usual, loaded = (statistics.median(seconds for _, _, seconds in requests) for requests in (idle, busy))
    verdict(f"failed requests, of {len(busy):,}", sum(code != 200 for _, code, _ in busy), at_most=0)
    verdict(
        "viewings missing from the trail, or in it twice", ((asked - recorded) + (recorded - asked)).total(), at_most=0
    )
    verdict("median request, against an idle server", loaded / usual, at_most=5, note=f"{1000 * loaded:.0f} ms")


if __name__ == "__main__":
    main()
