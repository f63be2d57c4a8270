"""What an amendment changed."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

from monitor.cli.terminal import say, table

if TYPE_CHECKING:
    from monitor.trial.amend import Amended


def print_amendment(done: Amended) -> None:
    say(f"Recorded protocol version {done.version}.")
    rows = [(one.key, _setting(one.old), _setting(one.new)) for one in done.differences]
    table(("Key", "Was", "Now"), rows)
    if done.rules_changed and done.after_look:
        say("This changes the model or rules after an unblinded look. Every later closed report will say so.")
    if done.calibration == "stale":
        say("The calibration no longer fits this design. Run `basket-monitor calibrate` again.")


def _setting(value: object) -> str:
    return "(not set)" if value is None else json.dumps(value, ensure_ascii=False)
