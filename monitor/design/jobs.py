"""Simulated trials as units of work, whose results depend on nothing but the job."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from monitor.analysis.repeated_fits import Fitter
from monitor.design.course import Course, SimulatedLook, TrialRun, first_look
from monitor.design.population import Population, assuming
from monitor.protocol.plan import Protocol
from monitor.protocol.views import of_dose, of_endpoint
from monitor.protocol.vocabulary import Method

_MOST_LOOKS_KEPT = 200  # between jobs; about as many as one job can add
_MOST_PATIENTS_KEPT = 500  # in a trial; larger calendars would take too much memory for a whole batch


@dataclass(frozen=True)
class Job:
    """Trials of one scenario. Trial i draws from the stream (seed, stream, i), and from nothing else.

    `assumed` is the true SD or control rate, where it is not the one that the protocol plans on. `secondary` has
    the true benefits for each required endpoint; without them, each is taken as met.
    """

    protocol: Protocol
    benefits: tuple[float, ...]
    methods: tuple[Method, ...]
    followed: tuple[bool, ...]
    seed: int
    stream: int
    trials: range
    assumed: float | None = None
    secondary: tuple[tuple[float, ...], ...] = ()


def trial_rng(seed: int, stream: int, trial: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, trial)))


@lru_cache(maxsize=2)
def _fitters_for(protocol: Protocol) -> list[Fitter]:
    """Kept between a process's jobs, for the fits that they remember. One dose's view differs in nothing they read."""
    one_dose = of_dose(protocol, protocol.doses[0])
    return [Fitter(of_endpoint(one_dose, endpoint)) for endpoint in (None, *protocol.required)]


@lru_cache(maxsize=2)
def _first_looks_for(protocol: Protocol, batch: tuple[int, int, range] | None) -> dict[int, SimulatedLook]:
    """A place for each trial's first look between a process's jobs: its calendar is the same in every scenario.

    Where they also arrive alike in every trial, there is no `batch`, and one look serves them all.
    """
    return {}


def run_job(job: Job) -> list[Course]:
    """One course a method, whose arrays have a first axis of trials."""
    population = Population(assuming(job.protocol, job.assumed))
    benefits = np.array(job.benefits)
    secondary = list(map(np.array, job.secondary))
    fitters = _fitters_for(job.protocol)
    alike = population.arrives_alike
    kept = _first_looks_for(job.protocol, None if alike else (job.seed, job.stream, job.trials))
    first_looks: dict[int, SimulatedLook] = {}
    by_method = [Course.blank(job.protocol, len(job.trials)) for _ in job.methods]
    for row, trial in enumerate(job.trials):
        cohort = population.draw(benefits, trial_rng(job.seed, job.stream, trial), secondary)
        place = 0 if alike else row
        # Taken out, since another thread's job must not add to it meanwhile.
        first = first_looks.get(place) or kept.pop(place, None) or first_look(job.protocol, cohort)
        # When events come differs from one scenario to the next.
        if alike or (cohort.lost.size <= _MOST_PATIENTS_KEPT and cohort.sample.time is None):
            first_looks[place] = first
        run = TrialRun(job.protocol, cohort, first, fitters)
        for method, courses in zip(job.methods, by_method, strict=True):
            run.monitor(method, job.followed, courses.of_trial(row))
    most_looks = _MOST_LOOKS_KEPT if alike else _MOST_LOOKS_KEPT // 5
    kept.update({place: first for place, first in first_looks.items() if first.looks_held() <= most_looks})
    return by_method
