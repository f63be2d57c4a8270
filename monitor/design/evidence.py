"""Writing a calibration into the user's own protocol text."""

from typing import Any

import tomlkit

from monitor.protocol.parse import parse_protocol
from monitor.result_types.characteristics import Calibration


def calibrated_text(text: str, calibration: Calibration) -> str:
    """The protocol with the new thresholds and their evidence; comments and layout stay."""
    document: Any = tomlkit.parse(text)
    tested = [look for look in document.get("looks", []) if "go" in look]
    for table, threshold in zip(
        [*tested, document.setdefault("decision", tomlkit.table())], calibration.go, strict=True
    ):
        table["go"] = threshold
    evidence = {
        "design": parse_protocol(tomlkit.dumps(document), "the calibrated protocol").fingerprint,
        "alpha": calibration.alpha,
        "shape": str(calibration.shape),
        "error": str(calibration.error),
        "null": calibration.null,
        "target": calibration.target,
        "trials": calibration.trials,
        "seed": calibration.seed,
        "scenarios": tomlkit.item([list(scenario.effects) for scenario in calibration.scenarios]).multiline(True),
        "wrong_go": [round(scenario.wrong_go, 6) for scenario in calibration.scenarios],
        "power": [round(subtrial.power, 6) for subtrial in calibration.power],
        "power_without_borrowing": [round(subtrial.without_borrowing, 6) for subtrial in calibration.power],
    }
    if calibration.targets:
        evidence["targets"] = list(calibration.targets)
    elif "targets" in document.get("calibration", {}):
        del document["calibration"]["targets"]
    if "calibration" not in document:
        document["calibration"] = tomlkit.table()
        document["calibration"].comment("written by `calibrate`; an edit to the design makes it stale")
    document["calibration"].update(evidence)
    return tomlkit.dumps(document)
