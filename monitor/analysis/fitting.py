"""One fit of the model to a sample. Live looks, simulated trials and predictions all come through here."""

from dataclasses import replace

import numpy as np

from monitor.endpoints.kinds import kind_of
from monitor.model.fit import Fit
from monitor.model.sample import Sample
from monitor.model.working_scale import WorkingData, to_working_scale
from monitor.protocol.comparisons import comparisons_of
from monitor.protocol.plan import Protocol


def fit_model(protocol: Protocol, sample: Sample) -> tuple[WorkingData, Fit | None]:
    """The fit is None where no comparison is evaluable."""
    statistics = kind_of(protocol).statistics()
    comparisons = comparisons_of(protocol)
    data = to_working_scale(protocol, comparisons, sample, statistics.working_scale)
    if not data.evaluable.size:
        return data, None
    if (varied := statistics.may_have_a_go(data)) is not data.varied:
        data = replace(data, varied=varied)
    margins = np.array([comparisons[k].margin for k in data.evaluable.tolist()])
    return data, Fit(protocol, statistics.first_stage(data), margins)
