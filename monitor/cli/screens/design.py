"""The tables of a simulation or a calibration."""

from __future__ import annotations

from typing import TYPE_CHECKING

from monitor.cli.terminal import say, table

if TYPE_CHECKING:
    from monitor.common.tables import Table
    from monitor.protocol.plan import Protocol
    from monitor.result_types.characteristics import Calibration, Sizing


def print_tables(blocks: list[Table]) -> None:
    for block in blocks:
        say(block.caption)
        table(block.head, block.rows, numbers_from=1)
        if block.note:
            say(block.note)
        say()


def print_calibration(plan: Protocol, found: Calibration) -> None:
    from monitor.protocol.plan import Evidence
    from monitor.reports import calibration
    from monitor.result_types.evidence import evidence_of

    evidence = Evidence(**evidence_of(found, plan.fingerprint))
    print_tables([calibration.threshold_table(plan, found), *calibration.error_tables(plan, evidence)])
    print_tables([calibration.power_table(plan, evidence)])
    if found.confirmed:
        say(" ".join([calibration.promise(plan, evidence), *calibration.cautions(plan, evidence)]))
    if worth := calibration.worth_of_borrowing(plan, evidence):
        say(worth)


def print_sizing(plan: Protocol, found: Sizing) -> None:
    from monitor.reports import wording

    rows = [(name, size, *filter(None, [found.events.get(name)])) for name, size in found.sizes.items()]
    table(("Subtrial", "Size", "Events")[: len(rows[0])], rows, numbers_from=1)
    power = wording.rate(found.power, found.power_error, found.calibration.trials)
    say(f"{sum(found.sizes.values()):,} patients in all. Looks at counts of patients or events are scaled too.")
    say(f"With {found.working} of {len(found.sizes)} working, the weakest has a power of {power} on fresh seeds.")
    say()
    print_calibration(plan, found.calibration)
