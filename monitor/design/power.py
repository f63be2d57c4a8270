"""The chance of a Go in a subtrial that works, by how many work."""

from monitor.design.batches import Workers
from monitor.design.goal import Goal, Stream
from monitor.design.simulation import characterise
from monitor.protocol.plan import Protocol
from monitor.result_types.characteristics import SubtrialCharacteristics


def one_half_and_all(subtrials: int) -> list[int]:
    return sorted({1, (subtrials + 1) // 2, subtrials})


def when_working(
    workers: Workers, design: Protocol, goal: Goal, working: int, trials: int, stream: Stream = Stream.POWER
) -> tuple[list[SubtrialCharacteristics], int]:
    """Each comparison, when its subtrial is among `working` that have their targets while the rest are null.

    With it, the failed fits. Those that work are neighbours in the protocol's order, taken in turn until all have.
    """
    count = len(design.ids)
    subtrials = [k for k in range(count) for _ in design.doses]
    cases = [[(k - first) % count < working for k in subtrials] for first in range(0, count, working)]
    scenarios = [
        [target if works else goal.null for works, target in zip(case, goal.targets, strict=True)] for case in cases
    ]
    secondary = [tuple(tuple(target * works for works in case) for target in goal.secondary_targets) for case in cases]
    runs = characterise(
        workers,
        design,
        scenarios,
        [design.model.method],
        secondary=secondary,
        null=goal.null,
        trials=trials,
        seed=goal.seed,
        stream=stream,
        task=f"Power with {working} working ({design.model.method})",
    )
    return [runs[k // working].subtrials[place] for place, k in enumerate(subtrials)], sum(
        run.failed_fits for run in runs
    )
