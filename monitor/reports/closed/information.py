"""Where a look stands against the plan: how much it has to go on, and which planned looks it did without."""

from collections.abc import Iterator

from monitor.protocol.look_identity import describe_key
from monitor.reports import wording
from monitor.reports.closed.unblinded import UnblindedLook
from monitor.reports.shortfall import short_of_plan, tested_after_last


def information(unblinded: UnblindedLook) -> str:
    return " ".join(map(_of_one_dose, unblinded.by_dose.values()))


def _of_one_dose(unblinded: UnblindedLook) -> str:
    look = unblinded.completed.look
    results = [one for one in unblinded.analysis.subtrials if look.for_whole_trial or one.id in look.own_thresholds]
    subject = f"Dose {unblinded.dose}" if unblinded.dose else "This look"
    if not look.for_whole_trial:
        subject = f"For {wording.listed(one.id for one in results)}, {subject[0].lower()}{subject[1:]}"
    return f"{subject} has {unblinded.endpoint.information(results)}."


def departures_from_plan(unblinded: UnblindedLook) -> Iterator[str]:
    repeated = {one.number for result in unblinded.analysis.subtrials if (one := unblinded.repeated_for(result))}
    if unblinded.completed.look.repeats:
        repeated.update(one.number for one in unblinded.earlier if one.look.thresholds.final)
    if repeated:
        looks = wording.listed(f"look {number}" for number in sorted(repeated))
        yield (
            f"This repeats the final look ({looks}), as the data or the plan have changed since. Every report is kept. "
            "A repeat is asked for with the result already known, so in this one the error rate is not controlled."
        )
    if warning := tested_after_last(one for one in unblinded.analysis.subtrials if not unblinded.repeated_for(one)):
        yield warning
    if warning := short_of_plan(unblinded.protocol, unblinded.analysis):
        yield warning
    if unblinded.forgone:
        yield f"The trial ended before the looks planned for {wording.listed(unblinded.forgone)}."
    if unblinded.superseded:
        looks = wording.listed(dict.fromkeys(map(describe_key, unblinded.superseded)))
        yield f"Superseded by a later look, and so never held: {looks}."
