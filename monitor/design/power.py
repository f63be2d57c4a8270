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
    """Each subtrial, when it is among `working` that have their target while the rest are null; and the failed fits.

    Those that work are neighbours in the protocol's order, taken in turn until every subtrial has worked.
    """
    count = len(design.ids)
    scenarios = [
        [target if (k - first) % count < working else goal.null for k, target in enumerate(goal.targets)]
        for first in range(0, count, working)
    ]
    runs = characterise(
        workers,
        design,
        scenarios,
        [design.model.method],
        null=goal.null,
        trials=trials,
        seed=goal.seed,
        stream=stream,
        task=f"Power with {working} working ({design.model.method})",
    )
    return [runs[k // working].subtrials[k] for k in range(count)], sum(run.failed_fits for run in runs)
