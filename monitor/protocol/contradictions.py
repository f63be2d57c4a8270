"""Rules of a protocol that are each well formed but cannot hold together.

A check names the sections that it needs as its parameters, so it still runs when another section is broken.
"""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from monitor.common.errors import Problem
from monitor.common.labels import label_key, quoted, suggestion
from monitor.common.phrasing import command
from monitor.protocol.accrual import COUNT_TRIGGERS
from monitor.protocol.event_contradictions import EVENT_CHECKS, follow_up_columns
from monitor.protocol.kinds import KEYS_BY_KIND, keys_of_other_kinds, kind_name
from monitor.protocol.plan import (
    Arms,
    DecisionRule,
    Endpoint,
    Model,
    PlannedLook,
    Secondary,
    Simulation,
    Subtrial,
    TrialSection,
)
from monitor.protocol.repeats import repeats
from monitor.protocol.safety_contradictions import SAFETY_CHECKS
from monitor.protocol.source_contradictions import ENDPOINT_SOURCE_CHECKS, SOURCE_CHECKS
from monitor.protocol.sources import Column
from monitor.protocol.vocabulary import EVERY_DOSE, FIXED_FIELDS, FOLLOW_UP, OUTCOME_FIELDS, SAFETY_TRIGGERS, Arm

_ONLY_SINGLE_ARM = 'applies only to a single-arm design. Set trial.design = "single-arm", or remove it.'


def contradictions(sections: Mapping[str, Any]) -> Iterator[Problem]:
    for check in _CHECKS:
        yield from _run(check, sections)


def _run(check: Callable[..., Iterator[Problem]], sections: Mapping[str, Any]) -> Iterator[Problem]:
    needed = inspect.signature(check).parameters
    if all(name in sections for name in needed):
        yield from check(*(sections[name] for name in needed))


def _subtrial_ids(subtrials: tuple[Subtrial, ...]) -> Iterator[Problem]:
    ids = ((f"subtrials[{number}].id", subtrial.id) for number, subtrial in enumerate(subtrials, 1))
    yield from repeats(ids, "Give each subtrial its own id.")
    if any(subtrial.per_month for subtrial in subtrials):
        for number, subtrial in enumerate(subtrials, 1):
            if not subtrial.per_month:
                yield Problem(f"subtrials[{number}].per_month", "is missing. Give it for every subtrial or for none.")


def _randomised_design(
    trial: TrialSection, arms: Arms, subtrials: tuple[Subtrial, ...], decision: DecisionRule
) -> Iterator[Problem]:
    if trial.design != "randomised":
        return
    missing = f"is missing. Add it; {command('template')} shows how."
    if arms.control and not (arms.treatment or arms.doses):
        yield Problem("arms.treatment", missing)
    elif not arms.control:
        yield Problem("arms", f'{missing} For a trial with no controls, set trial.design = "single-arm".')
    if "margin" not in decision.model_fields_set and any(subtrial.margin is None for subtrial in subtrials):
        yield Problem("decision.margin", missing)
    for number, subtrial in enumerate(subtrials, 1):
        if subtrial.reference_rate:
            yield Problem(f"subtrials[{number}].reference_rate", _ONLY_SINGLE_ARM)


def _single_arm_design(
    trial: TrialSection, arms: Arms, endpoint: Endpoint, subtrials: tuple[Subtrial, ...], columns: Mapping[str, Column]
) -> Iterator[Problem]:
    if trial.design != "single-arm":
        return
    if arms.control:
        yield Problem("arms", "does not apply to a single-arm design, in which every patient is treated. Remove it.")
    if "arm" in columns:
        yield Problem("columns.arm", "does not apply to a single-arm design. Remove it.")
    if not endpoint.binary:
        yield Problem("endpoint.type", f'is "{endpoint.type}", but a single-arm design needs "binary". Set that.')
    lacking = [number for number, subtrial in enumerate(subtrials, 1) if not subtrial.reference_rate]
    if lacking and not endpoint.reference_rate:
        place = "endpoint" if len(lacking) == len(subtrials) else f"subtrials[{lacking[0]}]"
        yield Problem(f"{place}.reference_rate", "is missing. Give the rate expected without the treatment, as 0.15.")


def _subtrial_sizes(trial: TrialSection, subtrials: tuple[Subtrial, ...], decision: DecisionRule) -> Iterator[Problem]:
    arms = 2 if trial.design == "randomised" else 1
    needed = arms * decision.min_per_arm
    if all(subtrial.size < needed for subtrial in subtrials):
        yield Problem(
            "decision.min_per_arm",
            f"{decision.min_per_arm} needs a subtrial of size {needed}, and none is that large, so none could be "
            "evaluated. Lower it or raise the sizes.",
        )


def _arm_codes(arms: Arms) -> Iterator[Problem]:
    codes = [(f"arms.{arm}", code) for arm in Arm for code in getattr(arms, arm)]
    codes += [(f"arms.doses.{dose}", code) for dose, own in arms.doses.items() for code in own]
    yield from repeats(codes, "List each code once.")


def _doses(arms: Arms) -> Iterator[Problem]:
    if arms.treatment and arms.doses:
        yield Problem("arms.treatment", "cannot stand beside arms.doses. List its codes under a dose, and remove it.")
    # Tables of harm have a column for each dose, for control and for each code of an `other` arm.
    yield from repeats((("arms.doses", dose) for dose in arms.doses), "Give the dose another name.")
    for dose in arms.doses:
        if label_key(dose) in (EVERY_DOSE, Arm.CONTROL, Arm.TREATMENT):
            yield Problem("arms.doses", f"{quoted(dose)} has a meaning of its own here. Give the dose another name.")
        if label_key(dose) in map(label_key, arms.other):
            yield Problem("arms.doses", f"{quoted(dose)} is also a code in arms.other. Give the dose another name.")


def _dose_sizes(
    arms: Arms, subtrials: tuple[Subtrial, ...], decision: DecisionRule, looks: tuple[PlannedLook, ...]
) -> Iterator[Problem]:
    needed = (len(arms.doses) + 1) * decision.min_per_arm
    why = f"{len(arms.doses) + 1} arms and decision.min_per_arm call for {needed}"
    if len(arms.doses) < 2:
        return
    if all(subtrial.size < needed for subtrial in subtrials):
        yield Problem("subtrials", f"are all too small to evaluate: `size` covers every arm, and {why}. Raise them.")
    for number, look in enumerate(looks, 1):
        if any((look.count_for(subtrial.id) or needed) < needed for subtrial in subtrials):
            yield Problem(f"looks[{number}].per_subtrial", f"is too few to judge a subtrial: {why}. Raise it.")


def _secondary_endpoints(
    trial: TrialSection, endpoint: Endpoint, secondary: tuple[Secondary, ...], columns: Mapping[str, Column]
) -> Iterator[Problem]:
    """Each must pass the checks of a primary endpoint."""
    places = [f"secondary[{number}]" for number in range(1, len(secondary) + 1)]
    ids = ((f"{place}.id", one.id) for place, one in zip(places, secondary, strict=True))
    yield from repeats(ids, "Give each endpoint its own id.")
    everyone = (endpoint, *secondary)
    numeric = {name for one in everyone for name in one.baseline_fields if name not in one.factors}
    stored = {one.stored_name(field) for one in secondary for field in OUTCOME_FIELDS}
    if any(one.follows_up for one in everyone):
        stored.add(FOLLOW_UP)
    adjusted_for = numeric.union(*(one.factors for one in everyone)) if secondary else set()
    for name in sorted(adjusted_for):
        if name in stored:
            yield Problem("secondary", f"{quoted(name)} is the name of a field already. Give the covariate another.")
        if name in numeric and any(name in one.factors for one in everyone):
            yield Problem(
                "secondary",
                f"{quoted(name)} is a number for one endpoint and a factor for another. Map it twice, under two names.",
            )
    for place, one in zip(places, secondary, strict=True):
        shared = {field: columns[field] for field in ("arm", *one.baseline_fields) if field in columns}
        as_primary = {"trial": trial, "endpoint": one.endpoint, "columns": shared | one.columns}
        as_primary |= {"model": Model(), "simulation": Simulation(), "secondary": ()}
        for check in (_endpoint, _keys_of_the_kind, *ENDPOINT_SOURCE_CHECKS, follow_up_columns):
            for problem in _run(check, as_primary):
                own = re.sub(r"^(endpoint|columns(?=\.(outcome|outcome_on|follow_up)\b))", place, problem.where)
                yield Problem(own, problem.message)
        yield from (Problem(f"{place}.{key}", message) for key, message in _own_keys(trial, one))


def _own_keys(trial: TrialSection, secondary: Secondary) -> Iterator[tuple[str, str]]:
    if trial.design == "single-arm" and not secondary.binary:
        yield "type", f'is "{secondary.type}", but a single-arm design needs "binary". Set that.'
    if trial.design == "single-arm" and not secondary.reference_rate:
        yield "reference_rate", "is missing. Give the rate expected without the treatment, as 0.15."
    if secondary.follows_up and not (secondary.follow_up or secondary.outcome_on):
        yield FOLLOW_UP, "is missing. Map the time to the event, or its date as outcome_on."
    if secondary.follows_up and secondary.outcome_delay_days is not None:
        yield "outcome_delay_days", "does not apply to a time-to-event endpoint. Remove it."
    if secondary.wait and secondary.follows_up:
        yield "wait", "does not apply to a time-to-event endpoint, which is censored at the look. Remove it."
    if secondary.wait and not secondary.go:
        yield "wait", "needs go, since an endpoint for information holds up no look. Add that, or remove it."


def _endpoint(endpoint: Endpoint) -> Iterator[Problem]:
    if endpoint.range and endpoint.range[0] >= endpoint.range[1]:
        yield Problem("endpoint.range", f"found {list(endpoint.range)}. Put the lower end first.")
    codes = ((f"endpoint.{key}", code) for key in ("event", "no_event") for code in getattr(endpoint, key))
    yield from repeats(codes, "List each code once.")
    names = [("the built-in fields", name) for name in FIXED_FIELDS]
    names += [(f"endpoint.{key}", name) for key in ("covariates", "factors") for name in getattr(endpoint, key)]
    yield from repeats(names, "Give it another name, and map that to its column under [columns].")


def _keys_of_the_kind(
    trial: TrialSection, endpoint: Endpoint, model: Model, simulation: Simulation
) -> Iterator[Problem]:
    kind = kind_name(trial.design, endpoint.type)
    keys = KEYS_BY_KIND[kind]
    for key in keys.required:
        if not getattr(endpoint, key):
            yield Problem(f"endpoint.{key}", f"is missing. {keys.described.capitalize()} needs it.")
    for name, section in (("endpoint", endpoint), ("model", model), ("simulation", simulation)):
        for key in keys_of_other_kinds(kind, name):
            if key in section.model_fields_set:
                advice = f"does not apply to {keys.described}. Remove it."
                yield Problem(f"{name}.{key}", _ONLY_SINGLE_ARM if key == "reference_rate" else advice)
    if model.coefficients == "shared" and not keys.may_share_coefficients:
        yield Problem("model.coefficients", f'"shared" does not apply to {keys.described}. Remove it.')


def _slab(model: Model) -> Iterator[Problem]:
    if model.slab_lower >= model.slab_upper:
        yield Problem("model.slab_lower", f"{model.slab_lower} is not below slab_upper, {model.slab_upper}. Lower it.")
    if model.spike < model.slab_upper:
        yield Problem("model.spike", f"{model.spike} is below slab_upper, {model.slab_upper}. Raise it.")


def _looks(looks: tuple[PlannedLook, ...]) -> Iterator[Problem]:
    latest: dict[str, int] = {}
    dates = set()
    for number, look in enumerate(looks, 1):
        place = f"looks[{number}]"
        counts = {key: count for key in (*COUNT_TRIGGERS, *SAFETY_TRIGGERS) if (count := getattr(look, key))}
        if look.every and not look.on:
            yield Problem(f"{place}.every", "needs a first date. Add `on`.")
        elif not (counts or look.on or look.per_subtrial):
            triggers = "outcomes, enrolled, outcomes_each, per_subtrial, events, deaths, serious or on"
            yield Problem(place, f"has no trigger, so it can never come. Add {triggers}.")
        elif look.per_subtrial and (counts or look.on):
            yield Problem(
                f"{place}.per_subtrial", "cannot share a look with another trigger. Give it a table of its own."
            )
        if look.go and look.no_go and look.no_go >= look.go:
            yield Problem(f"{place}.no_go", f"{look.no_go} is not below go, {look.go}. Lower it.")
        for key, count in counts.items():
            if count <= latest.get(key, 0):
                message = f"{count} is not above an earlier look's {latest[key]}. List looks in the order they come."
                yield Problem(f"{place}.{key}", message)
        if look.on and look.on in dates:
            yield Problem(f"{place}.on", f"{look.on} is also an earlier look's date. Keep one of the two.")
        latest |= counts
        dates.add(look.on)


def _spending(looks: tuple[PlannedLook, ...], decision: DecisionRule) -> Iterator[Problem]:
    if not decision.spending:
        if "nominal_alpha" in decision.model_fields_set:
            yield Problem("decision.nominal_alpha", "applies only with `spending`. Add that, or remove it.")
        return
    for number, look in enumerate(looks, 1):
        if look.go:
            advice = "Remove it, or write false for a look that gives no Go."
            yield Problem(f"looks[{number}].go", f"is a number, but decision.spending sets every threshold. {advice}")


def _reachable_looks(looks: tuple[PlannedLook, ...], subtrials: tuple[Subtrial, ...]) -> Iterator[Problem]:
    sizes = [subtrial.size for subtrial in subtrials]
    for number, look in enumerate(looks, 1):
        for key in COUNT_TRIGGERS:
            most, whose = (min(sizes), "smallest subtrial") if key == "outcomes_each" else (sum(sizes), "trial")
            if (getattr(look, key) or 0) > most:
                message = f"{getattr(look, key)} can never come: the {whose} has {most} patients. Lower it."
                yield Problem(f"looks[{number}].{key}", message)


def _looks_by_subtrial(looks: tuple[PlannedLook, ...], subtrials: tuple[Subtrial, ...]) -> Iterator[Problem]:
    sizes = {subtrial.id: subtrial.size for subtrial in subtrials}
    latest = dict.fromkeys(sizes, 0)
    for number, look in enumerate(looks, 1):
        place = f"looks[{number}].per_subtrial"
        named = look.per_subtrial if isinstance(look.per_subtrial, dict) else {}
        for name in named:
            if name not in sizes:
                yield Problem(f"{place}.{name}", f"is not a subtrial. {suggestion(name, sizes)}")
        for name, size in sizes.items():
            count = look.count_for(name)
            if count is None:
                continue
            if count > size:
                advice = "Lower it, or give a count for each subtrial that is to have this look, as { lung = 10 }."
                yield Problem(place, f"{count} can never come for {quoted(name)}, which has {size} patients. {advice}")
            elif count <= latest[name]:
                found = f"{count} for {quoted(name)} is not above an earlier look's {latest[name]}."
                yield Problem(place, f"{found} List looks in the order they come.")
            latest[name] = count


def _evaluable_own_looks(
    trial: TrialSection, looks: tuple[PlannedLook, ...], decision: DecisionRule
) -> Iterator[Problem]:
    arms = 2 if trial.design == "randomised" else 1
    needed = arms * decision.min_per_arm
    for number, look in enumerate(looks, 1):
        place = f"looks[{number}].per_subtrial"
        if isinstance(look.per_subtrial, dict):
            counts = {f"{place}.{name}": count for name, count in look.per_subtrial.items()}
        else:
            counts = {place: look.per_subtrial} if look.per_subtrial else {}
        for key, count in counts.items():
            if count < needed:
                found = f"{count} is too few to judge a subtrial: decision.min_per_arm calls for {needed} outcomes."
                yield Problem(key, f"{found} Raise it, or lower decision.min_per_arm.")


def _simulated_covariates(simulation: Simulation, endpoint: Endpoint) -> Iterator[Problem]:
    for name in simulation.covariates:
        if name not in endpoint.covariates:
            yield Problem(f"simulation.covariates.{name}", "is not in endpoint.covariates. Add it there or remove it.")


_CHECKS: tuple[Callable[..., Iterator[Problem]], ...] = (
    _subtrial_ids,
    _randomised_design,
    _single_arm_design,
    _subtrial_sizes,
    _arm_codes,
    _doses,
    _dose_sizes,
    _secondary_endpoints,
    _endpoint,
    _keys_of_the_kind,
    _slab,
    _looks,
    _spending,
    _reachable_looks,
    _looks_by_subtrial,
    _evaluable_own_looks,
    *SOURCE_CHECKS,
    *EVENT_CHECKS,
    _simulated_covariates,
    *SAFETY_CHECKS,
)
