"""Reading a look's results."""

from collections.abc import Iterator
from dataclasses import replace

from monitor.access.handle import Trial, require, writing
from monitor.access.principal import Right
from monitor.analysis.safety import assess_safety
from monitor.protocol.vocabulary import Act
from monitor.reports.harm import harm_warnings
from monitor.reports.influence import influence_warnings
from monitor.reports.shortfall import short_of_plan, tested_after_last
from monitor.result_types.looks import CompletedLook, LookResults
from monitor.service.final_look import latest_final_look
from monitor.service.look_analysis import data_of
from monitor.store.writer import Writer


def results(trial: Trial, look: int | None = None) -> LookResults:
    """A look's results, by default the latest's. This unblinds, so the viewing is recorded first."""
    require(trial, Right.READ_CLOSED)
    with writing(trial) as log:
        completed = log.completed_look(look)
        log.append(Act.VIEWING, {"what": "results", "look": completed.number})
        safety = completed.analysis.safety
        if safety is None:  # The look was stored before results held safety. Its data cut still does.
            data = data_of(log, completed.look)
            safety = assess_safety(data.protocol, data.cut)
        cautions = list(_cautions(log, completed))
    analysis = replace(completed.analysis, safety=safety, warnings=(*completed.analysis.warnings, *cautions))
    held = completed.look
    return LookResults(**vars(analysis), look=completed.number, final=held.thresholds.final, repeats=held.repeats)


def _cautions(log: Writer, completed: CompletedLook) -> Iterator[str]:
    """What the numbers do not say by themselves."""
    protocol = log.protocol(completed.look.protocol_version)
    yield from harm_warnings(protocol, completed.analysis)
    yield from influence_warnings(completed.analysis)
    if warning := short_of_plan(protocol, completed.analysis):
        yield warning
    if warning := tested_after_last(completed.analysis.subtrials):
        yield warning
    final = latest_final_look(log)
    if completed.look.thresholds.final and final and final.number > completed.number:
        yield f"This final look has been repeated on later data. Look {final.number} has the present verdicts."
    else:
        yield from _own_repeats(log, completed)


def _own_repeats(log: Writer, completed: CompletedLook) -> Iterator[str]:
    """`Look.repeats` is for the whole trial, so one subtrial's repeat is known by its having two final verdicts."""
    names = _final_verdicts(completed)
    if not names or completed.look.repeats:
        return
    verdicts = {one.look: _final_verdicts(log.completed_look(one.look)) for one in log.look_summaries()}
    for name in names:
        first, *repeats = (number for number, judged in verdicts.items() if name in judged)
        if completed.number in repeats:
            yield f"This repeats the final look for {name} (look {first}), so its error rate is not controlled."
        if repeats and repeats[-1] > completed.number:
            yield f"The final look for {name} has been repeated. Look {repeats[-1]} has its present verdict."


def _final_verdicts(completed: CompletedLook) -> list[str]:
    return [one.name for one in completed.analysis.subtrials if one.judged and one.thresholds.final]
