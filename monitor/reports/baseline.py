"""Summaries of groups of patients, for the open and the closed report alike."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from monitor.common.numbers import mean_and_sd, share
from monitor.protocol.plan import Protocol

Baselines = Sequence[Mapping[str, Any]]


def baseline_rows(protocol: Protocol, groups: Sequence[Baselines]) -> list[list[str]]:
    """A row for each covariate and factor level, with a cell for each group."""
    rows = []
    for name in protocol.endpoint.adjusted_for:
        known = [[patient[name] for patient in group if patient[name] is not None] for group in groups]
        if name in protocol.endpoint.covariates:
            rows.append([f"{name}, mean (SD)", *map(mean_and_sd, known)])
            continue
        counts = [Counter(values) for values in known]
        for level in sorted(set().union(*counts)):
            rows.append([f"{name}: {level}", *(share(count[level], count.total()) for count in counts)])
    return rows


def missing_baseline(baselines: Baselines) -> int:
    return sum(None in patient.values() for patient in baselines)
