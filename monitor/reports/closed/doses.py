"""What a closed report adds where a trial has doses. Each dose is otherwise told of as a two-arm trial."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from monitor.common.labels import counted
from monitor.reports import wording
from monitor.reports.blocks import Block, Figures, Paragraph
from monitor.reports.charts.dose_response import dose_response_charts
from monitor.reports.closed.unblinded import UnblindedLook


def for_each_dose(unblinded: UnblindedLook, blocks_of: Callable[[UnblindedLook], Iterable[Block]]) -> Iterator[Block]:
    """Every block names its dose, but for a paragraph that is true of them all, which is said once."""
    by_dose = {dose: list(blocks_of(view)) for dose, view in unblinded.by_dose.items()}
    said = set()
    for dose, blocks in by_dose.items():
        for block in blocks:
            if dose is None:
                yield block
            elif not isinstance(block, Paragraph):
                yield replace(block, caption=wording.of_dose(dose, block.caption))
            elif not all(block in others for others in by_dose.values()):
                yield Paragraph(wording.of_dose(dose, block.text))
            elif block not in said:
                said.add(block)
                yield block


def controls_left_out(unblinded: UnblindedLook) -> Iterator[str]:
    for dose, view in unblinded.by_dose.items():
        counts = {name: view.late_controls(name) for name in unblinded.protocol.ids}
        if places := [f"{counted(count, 'control')} in {name}" for name, count in counts.items() if count]:
            yield (
                f"Dose {dose} is compared only with the controls enrolled while it was open, "
                f"which leaves out {wording.listed(places)}."
            )


def dose_response(unblinded: UnblindedLook) -> Iterator[Block]:
    doses = list(unblinded.protocol.arms.doses)
    if not (doses and unblinded.evaluable):
        return
    effects = unblinded.effects
    endpoint = unblinded.endpoint
    intervals = {}
    descriptions = {}
    for name in dict.fromkeys(result.id for result in unblinded.evaluable):
        results = [result for result in unblinded.analysis.subtrials if result.id == name]
        intervals[name] = [unblinded.plotted(result) for result in results]
        spoken = "; ".join(f"dose {result.dose}, {effects.estimate(result)}" for result in results)
        descriptions[name] = f"Effect by dose in {name}: {spoken}."
    charts = dose_response_charts(doses, intervals, descriptions, effects.short_name, ratio=effects.logarithmic)
    note = (
        f"{endpoint.effect_name()}, against control, with 95% intervals. "
        f"{unblinded.protocol.endpoint.better.capitalize()} favours treatment. Doses are in the protocol's order. "
        "No curve is fitted, and no dose borrows from another; they share controls, so their errors go together."
    )
    yield Figures("Dose and response", charts, note)
