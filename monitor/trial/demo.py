"""A simulated trial, monitored from first patient to final report through the same code as a real one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from pathlib import Path

from dateutil.relativedelta import relativedelta

from monitor.access.handle import Trial, signing_with
from monitor.common.errors import MonitorError, refusal
from monitor.common.files import PathLike, shipped
from monitor.design.invented_trial import invent_patients, write_exports
from monitor.design.published_trial import replay_patients, write_export
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import Recommendation, chosen
from monitor.result_types.analysis import SubtrialResult
from monitor.service.publishing import Reports
from monitor.service.runner import Work
from monitor.trial.decide import decide
from monitor.trial.init import init
from monitor.trial.load import load
from monitor.trial.results import results
from monitor.trial.template import Design

_FIRST_DAY = date(2024, 1, 1)
_SLIP_FOUND_MONTH = 10
_ENDS_A_SUBTRIAL = (Recommendation.GO, Recommendation.NO_GO)
_FOLLOWS = "The simulated committee follows the recommendation"
_GOES_ON = "The simulated committee lets it go on, as the real trial did"
_WHAT_IS_REAL = (
    "The counts of patients and responders are the vemurafenib trial's (Hyman et al., NEJM 2015).",
    "The order of the patients and all dates are invented, so the interim results never happened.",
    "The looks, the thresholds and the reference rate of 15% are examples, not the trial's own rule.",
)


@dataclass(frozen=True)
class Demo:
    folder: str
    looks: tuple[Reports, ...]


def demo(folder: PathLike, *, narrate: Callable[[str], None] = lambda line: None, design: str = "randomised") -> Demo:
    """Run the demonstration in a new or empty folder, on a simulated clock and always on SQLite.

    The "randomised" trial is invented. The "single-arm" one has a real trial's published counts, in an invented order.
    """
    folder = Path(folder)
    single_arm = chosen(Design, design, "design") is Design.SINGLE_ARM
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise refusal(folder, "already exists and is not an empty folder. Name a new one.")
    run = _DemoRun(folder, narrate)
    if single_arm:
        _monitor_single_arm(run)
    else:
        _monitor_randomised(run)
    return Demo(str(folder), tuple(run.looks))


class _DemoRun:
    """A trial whose clock moves a month at a time."""

    def __init__(self, folder: Path, narrate: Callable[[str], None]) -> None:
        self.narrate = narrate
        self.exports = folder / "exports"
        self.today = _FIRST_DAY
        self.looks: list[Reports] = []
        self._folder = folder
        trial = Trial(
            folder,
            database=f"sqlite:///{folder / 'trial.db'}",
            actor="demo",
            clock=lambda: datetime.combine(self.today, time(9), UTC),
        )
        self._trial = signing_with(trial, None)  # A key serves one trial, and the environment's is a real one's.

    def start(self, protocol_name: str) -> Protocol:
        source = shipped("templates") / protocol_name
        protocol = init(self._trial, source)
        (self._folder / "protocol.toml").write_bytes(source.read_bytes())
        self.exports.mkdir(mode=0o700)
        return protocol

    def months(self) -> Iterator[int]:
        """Until the final look."""
        month = 0
        while not (self.looks and self.looks[-1].final):
            month += 1
            self.today = _FIRST_DAY + relativedelta(months=month)
            yield month

    def load(self, files: list[Path], reason: str | None = None) -> Iterator[tuple[int, SubtrialResult]]:
        """Yields what each look that the files bring on finds of each subtrial, with the look's number."""
        loaded = load(self._trial, files, reason=reason)
        self.narrate(f"{self.today}  patients loaded: {loaded.new} new, {loaded.updated} updated")
        for reports in self._note(loaded.work):
            self.narrate(f"{self.today}  look {reports.look}, triggered by {loaded.look_due}")
            for result in results(self._trial, reports.look).subtrials:
                yield reports.look, result

    def narrate_of_look(self, line: str) -> None:
        self.narrate(f"              {line}")

    def decide(self, look: int, subtrial: str, decision: str, reason: str) -> None:
        self._note(decide(self._trial, subtrial, decision, reason=reason, look=look))

    def _note(self, work: Work) -> list[Reports]:
        if work.failures:
            raise MonitorError(work.failures[0])
        self.looks.extend(work.looks)
        return work.looks


def _monitor_randomised(run: _DemoRun) -> None:
    invented = list(invent_patients(run.start("demo.toml")))
    stopped = dict[str, date]()
    for month in run.months():
        today = run.today
        patients = [one for one in invented if one.enrolled_on < min(today, stopped.get(one.subtrial, today))]
        files = write_exports(run.exports, patients, today, slip=month < _SLIP_FOUND_MONTH)
        reason = "A baseline was mistyped; checked against the source" if month == _SLIP_FOUND_MONTH else None
        for look, result in run.load(files, reason):
            run.narrate_of_look(f"{result.id}: {result.recommendation}")
            if result.recommendation in _ENDS_A_SUBTRIAL:
                stopped[result.id] = today
                run.decide(look, result.id, result.recommendation, _FOLLOWS)


def _monitor_single_arm(run: _DemoRun) -> None:
    patients = replay_patients(run.start("demo-single-arm.toml"))
    for line in _WHAT_IS_REAL:
        run.narrate(line)
    for _ in run.months():
        for look, result in run.load([write_export(run.exports, patients, run.today)]):
            if not result.judged:
                continue
            counts = f"{result.events_treatment} of {result.analysed} responded"
            run.narrate_of_look(f"{result.id}: {result.recommendation} ({counts})")
            if result.recommendation not in _ENDS_A_SUBTRIAL:
                continue
            if result.thresholds.final:
                run.decide(look, result.id, result.recommendation, _FOLLOWS)
            else:
                # An early stop would leave the subtrial short of its published counts.
                run.narrate_of_look(f"  {_GOES_ON}")
                run.decide(look, result.id, Recommendation.CONTINUE, _GOES_ON)
