"""How the cost of a look and of a simulation grows with doses and endpoints."""

import csv
import tempfile
from pathlib import Path

import numpy as np

import monitor
from benchmarks.measure import seconds, verdict

PER_ARM = 20
SUBTRIALS = "ABC"


def write_trial(folder, doses, endpoints):
    """Every comparison has the same number of patients, however many there are."""
    arms = ["placebo", *(f"dose{k}" for k in range(doses))]
    codes = ", ".join(f'{arm} = "{arm}"' for arm in arms[1:])
    text = f"""
        trial = {{ title = "Comparisons" }}
        arms = {{ control = "placebo", doses = {{ {codes} }} }}
        endpoint = {{ better = "higher", sd = 1 }}
        decision = {{ margin = 0 }}
    """
    text += "".join(f'[[subtrials]]\nid = "{name}"\nsize = {PER_ARM * len(arms)}\n' for name in SUBTRIALS)
    others = [f"score{k}" for k in range(1, endpoints)]
    text += "".join(
        f'[[secondary]]\nid = "{one}"\noutcome = "{one}"\nbetter = "higher"\nsd = 1\ngo = 0.5\n' for one in others
    )
    (folder / "protocol.toml").write_text(text)
    rng = np.random.default_rng(0)
    with (folder / "patients.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["patient", "subtrial", "arm", "outcome", *others])
        for number, (name, arm) in enumerate((name, arm) for name in SUBTRIALS for arm in arms * PER_ARM):
            writer.writerow([f"P{number}", name, arm, *rng.normal(size=endpoints).round(3)])
    return folder / "protocol.toml", folder / "patients.csv"


def costs(doses, endpoints):
    with tempfile.TemporaryDirectory() as folder:
        protocol, patients = write_trial(Path(folder), doses, endpoints)
        effects = [[2.0] * len(SUBTRIALS) * doses]  # Every required endpoint then has to be fitted.
        analysis = seconds(lambda: monitor.analyse(protocol, patients), repeats=5)
        return analysis, seconds(lambda: monitor.simulate(protocol, effects, trials=200, workers=1), repeats=3)


def main():
    costs(1, 1)
    one = costs(1, 1)
    for doses, endpoints in ((4, 1), (1, 4), (4, 4)):
        for what, cost, unit in zip(("analyse", "simulate"), costs(doses, endpoints), one, strict=True):
            name = f"{what}, {doses} doses and {endpoints} endpoints: cost of each comparison, against one alone"
            verdict(name, cost / unit / (doses * endpoints), at_most=1.25)


if __name__ == "__main__":
    main()
