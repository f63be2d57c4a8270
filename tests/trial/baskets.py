"""One small trial in either design, loaded by saying how many patients each subtrial has so far."""

import tomlkit

import monitor
from tests.builders import document, patients

SINGLE_ARM = {
    "trial": {"design": "single-arm"},
    "endpoint": {"type": "binary", "sd": None, "event": ["yes"], "no_event": ["no"], "reference_rate": 0.15},
}


def judged(bench, number=None):
    return [result.id for result in monitor.results(bench.trial, number).subtrials if result.judged]


class Basket:
    def __init__(self, bench, design):
        self.bench = bench
        self.trial = bench.trial
        self.single_arm = design == "single-arm"
        self.names = []

    def protocol(self, sizes, final="each", **sections):
        self.names = list(sizes)
        sections["decision"] = {"final": final, "min_per_arm": 2}
        if self.single_arm:
            tables = document(sizes, **SINGLE_ARM, **sections)
            del tables["arms"]
        else:
            tables = document(sizes, **sections)
        return self.bench.file(tomlkit.dumps(tables), ".toml")

    def init(self, sizes, **sections):
        monitor.init(self.trial, self.protocol(sizes, **sections))

    def amend(self, sizes, **sections):
        return monitor.amend(self.trial, self.protocol(sizes, **sections), reason="Amended")

    def rows(self, counts):
        everyone = patients(dict.fromkeys(self.names, 20), [0.5] * len(self.names))
        if self.single_arm:
            everyone = [
                {
                    "patient": row["patient"],
                    "subtrial": row["subtrial"],
                    "outcome": "yes" if row["arm"] == "active" else "no",
                }
                for row in everyone
            ]
        return [row for name, count in counts.items() for row in [r for r in everyone if r["subtrial"] == name][:count]]

    def load(self, run=True, **counts):
        """A look that fails is left for the test to find."""
        return monitor.load(self.trial, self.bench.csv(self.rows(counts)), run=run)

    def correct(self, name):
        (row,) = self.rows({name: 1})
        self.bench.load([row | {"outcome": "yes" if self.single_arm else 5.5}], reason="Mistyped")

    def close(self, name):
        return monitor.look(self.trial, reason="Closed", final=True, subtrial=name)

    def status(self):
        return monitor.status(self.trial)

    def advice(self, number=None):
        return {result.id: result.recommendation for result in monitor.results(self.trial, number).subtrials}

    def history(self):
        """For each look, the No-go threshold of each subtrial that it judged, or "final"."""
        looks = [monitor.results(self.trial, look.look).subtrials for look in self.status().looks]
        return [
            {one.id: "final" if one.thresholds.final else one.thresholds.no_go for one in look if one.judged}
            for look in looks
        ]
