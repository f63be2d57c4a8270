"""Summaries of groups of patients, for the open and the closed report alike."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from monitor.protocol.plan import Protocol
from monitor.reports.wording import NOTHING, decimals_for, number, share

Baselines = Sequence[Mapping[str, Any]]


def mean_and_sd(values: Sequence[float]) -> str:
    if not values:
        return NOTHING
    mean = math.fsum(values) / len(values)
    if len(values) == 1:
        return f"{mean:.4g}"
    sd = math.sqrt(math.fsum((value - mean) ** 2 for value in values) / (len(values) - 1))
    decimals = max(decimals_for(sd), int(sd < 100))
    return f"{number(mean, decimals)} ({number(sd, decimals)})"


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
