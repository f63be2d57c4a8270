"""A simulated trial, monitored from first patient to final report through the same code as a real one."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from pathlib import Path

from dateutil.relativedelta import relativedelta

from monitor.access.handle import Trial
from monitor.common.errors import MonitorError, refusal
from monitor.common.files import PathLike, shipped
from monitor.design.invented_trial import invent_patients, write_exports
from monitor.protocol.vocabulary import Recommendation
from monitor.service.publishing import Reports
from monitor.service.runner import Work
from monitor.trial.decide import decide
from monitor.trial.init import init
from monitor.trial.load import load
from monitor.trial.results import results

_SLIP_FOUND_MONTH = 10


@dataclass(frozen=True)
class Demo:
    folder: str
    looks: tuple[Reports, ...]


def demo(folder: PathLike, *, narrate: Callable[[str], None] = lambda line: None) -> Demo:
    """Run the demonstration in a new or empty folder, on a simulated clock and always on SQLite."""
    folder = Path(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise refusal(folder, "already exists and is not an empty folder. Name a new one.")
    today = date(2024, 1, 1)
    trial = Trial(
        folder,
        database=f"sqlite:///{folder / 'trial.db'}",
        actor="demo",
        clock=lambda: datetime.combine(today, time(9), UTC),
    )
    source = shipped("templates") / "demo.toml"
    protocol = init(trial, source)
    first_day = today
    (folder / "protocol.toml").write_bytes(source.read_bytes())
    (folder / "exports").mkdir(mode=0o700)
    invented = list(invent_patients(protocol))
    stopped = dict[str, date]()
    looks = list[Reports]()

    def note(work: Work) -> list[Reports]:
        if work.failures:
            raise MonitorError(work.failures[0])
        looks.extend(work.looks)
        return work.looks

    month = 0
    while not (looks and looks[-1].final):
        month += 1
        today = first_day + relativedelta(months=month)
        patients = [one for one in invented if one.enrolled_on < min(today, stopped.get(one.subtrial, today))]
        files = write_exports(folder / "exports", patients, today, slip=month < _SLIP_FOUND_MONTH)
        reason = "A baseline was mistyped; checked against the source" if month == _SLIP_FOUND_MONTH else None
        loaded = load(trial, files, reason=reason)
        narrate(f"{today}  patients loaded: {loaded.new} new, {loaded.updated} updated")
        for reports in note(loaded.work):
            narrate(f"{today}  look {reports.look}, triggered by {loaded.look_due}")
            for result in results(trial, reports.look).subtrials:
                narrate(f"              {result.id}: {result.recommendation}")
                if result.recommendation in (Recommendation.GO, Recommendation.NO_GO):
                    stopped[result.id] = today
                    why = "The simulated committee follows the recommendation"
                    note(decide(trial, result.id, result.recommendation, reason=why, look=reports.look))
    return Demo(str(folder), tuple(looks))
