"""Writing a calibration into the user's own protocol text."""

from typing import Any

import tomlkit

from monitor.protocol.parse import parse_protocol
from monitor.result_types.characteristics import Calibration
from monitor.result_types.evidence import evidence_of


def calibrated_text(text: str, calibration: Calibration) -> str:
    """The protocol with the new thresholds and their evidence; comments and layout stay."""
    document: Any = tomlkit.parse(text)
    decision = document.setdefault("decision", tomlkit.table())
    if "null" in decision:
        decision["null"] = calibration.null
    if calibration.nominal_alpha is None:
        tested = [look for look in document.get("looks", []) if look.get("go")]
        for table, threshold in zip([*tested, decision], calibration.go, strict=True):
            table["go"] = threshold
    else:
        decision["spending"] = str(calibration.shape)
        decision["nominal_alpha"] = calibration.nominal_alpha
    evidence = evidence_of(calibration, parse_protocol(tomlkit.dumps(document), "the calibrated protocol").fingerprint)
    for key in ("scenarios", "power_by_working", "power_by_working_without_borrowing"):
        evidence[key] = tomlkit.item(evidence[key]).multiline(True)
    if "calibration" not in document:
        document["calibration"] = tomlkit.table()
        document["calibration"].comment("written by `calibrate`; an edit to the design makes it stale")
    for key in set(document["calibration"]) - set(evidence):
        del document["calibration"][key]
    document["calibration"].update(evidence)
    return tomlkit.dumps(document)
