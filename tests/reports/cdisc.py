"""The CDISC pilot study as a trial with its safety data, and the same files read without the product."""

import pandas as pd

import monitor

SAFETY = """
withdrawn_on = { column = "RFENDT", where = { EOSSTT = "DISCONTINUED" } }

[conduct]
site = "SITEID"
died_on = { column = "RFENDT", where = { DTHFL = "Y" } }
withdrawal_reason = "DCSREAS"
treatment_ended_on = "TRTEDT"

[adverse_events]
term = "AEDECOD"
body_system = "AEBODSYS"
serious = "AESER"
severity = "AESEV"
severity_order = ["MILD", "MODERATE", "SEVERE"]
onset_on = "ASTDT"
ended_on = "AENDT"
fatal = "AESDTH"
related = "AEREL"
related_codes = ["POSSIBLE", "PROBABLE"]
outcome = "AEOUT"
id = "AESEQ"
where = { TRTEMFL = "Y" }
"""
ARMS = {"treatment": "Xanomeline High Dose", "control": "Placebo", "Xanomeline Low Dose": "Xanomeline Low Dose"}


def start(bench, shared, more=""):
    folder = shared / "data/cdisc-pilot"
    protocol = (shared / "reference/cdisc-pilot/protocol.toml").read_text()
    protocol = protocol.replace("[[subtrials]]", 'treatment = "Xanomeline"\n\n[[subtrials]]', 1)
    monitor.init(bench.trial, bench.file(protocol + SAFETY + more, ".toml"))
    return monitor.load(bench.trial, [folder / name for name in ("adsl.xpt", "adadas.json", "adae.xpt")])


def table(shared, name):
    return pd.read_sas(shared / f"data/cdisc-pilot/{name}.xpt", format="xport", encoding="latin-1")
