"""Mappings of columns, and settings for files, that cannot hold together."""

from collections.abc import Iterator, Mapping
from itertools import product

from monitor.common.errors import Problem
from monitor.common.labels import label_key, quoted, suggestion
from monitor.protocol.plan import Arms, ConductColumns, Endpoint, Secondary, Subtrial
from monitor.protocol.repeats import repeats
from monitor.protocol.sources import Column, Files
from monitor.protocol.vocabulary import FIXED_FIELDS, FOLLOW_UP

_ONE_ORIGIN = "needs exactly one of `column`, `sheet_name` and `constant`."


def origin_problems(key: str, source: Column) -> Iterator[Problem]:
    if sum(map(bool, (source.column, source.sheet_name, source.constant))) != 1:
        yield Problem(key, _ONE_ORIGIN)
    if (window := source.window) and not window.holds(window.target):
        found = f"runs from {window.first:g} to {window.last:g}, with its target at {window.target:g}."
        yield Problem(f"{key}.window", f"{found} Put the target between the two, and the earlier day first.")


def _columns(columns: Mapping[str, Column], endpoint: Endpoint, secondary: tuple[Secondary, ...]) -> Iterator[Problem]:
    baseline = tuple(name for one in (endpoint, *secondary) for name in one.baseline_fields)
    fields = FIXED_FIELDS + baseline + ((FOLLOW_UP,) if endpoint.follows_up else ())
    for field, source in columns.items():
        key = f"columns.{field}"
        if field not in fields:
            yield Problem(key, f"is not a field, covariate or factor. {suggestion(field, fields)}")
            continue
        yield from origin_problems(key, source)
        if field == "patient" and source.where:
            yield Problem("columns.patient.where", "does not apply to the id. Put it under [files] to pick rows.")
        elif field != "patient" and len(source.column) > 1:
            yield Problem(key, "lists several columns, which only `patient` may. Name one.")
        if field in ("patient", "outcome") and (source.sheet_name or source.constant):
            yield Problem(key, "differs from patient to patient, so it must come from a column. Name one.")
        if field == "arm" and (source.sheet_name or source.constant):
            # Every load's reply counts the rows of each sheet.
            yield Problem(key, "must come from a column, or loading would show how many are in each arm. Name one.")
        if source.window and field not in ("outcome", "outcome_on", *baseline):
            yield Problem(f"{key}.window", "applies only to the outcome, covariates and factors. Use `where`.")


def _date_of_the_visit(columns: Mapping[str, Column]) -> Iterator[Problem]:
    dated, outcome = (columns.get(field) or Column() for field in ("outcome_on", "outcome"))
    if dated.window and dated.window != outcome.window:
        advice = "Remove it: the date is that of the outcome's visit."
        yield Problem("columns.outcome_on.window", f"is not the outcome's window. {advice}")


def _shared_cells(columns: Mapping[str, Column], endpoint: Endpoint) -> Iterator[Problem]:
    # Baseline tables and `history` are open, so a field that is the arm would unblind, besides ruining the fit.
    pairs = [*product(endpoint.baseline_fields, ("arm", "outcome")), ("outcome", "arm")]
    for field, closed in pairs:
        one, other = (columns.get(name) or Column(column=(name,)) for name in (field, closed))
        if field != closed and _overlap(one, other):
            yield Problem(f"columns.{field}", f"reads the same cells as {closed}. Map it to its own column or visit.")


def _overlap(one: Column, other: Column) -> bool:
    nested = one.where.items() <= other.where.items() or other.where.items() <= one.where.items()
    if not nested or label_key(one.name) != label_key(other.name):
        return False
    if one.window and other.window:
        return one.window.first <= other.window.last and other.window.first <= one.window.last
    if one.window or other.window:
        windowed, plain = (one, other) if one.window else (other, one)
        return plain.where.items() <= windowed.where.items()
    return True


def _change_from(endpoint: Endpoint) -> Iterator[Problem]:
    name = endpoint.change_from
    if name and label_key(name) in map(label_key, (*FIXED_FIELDS, *endpoint.factors)):
        advice = 'Name a numeric baseline field, such as "baseline", and map it under [columns].'
        yield Problem("endpoint.change_from", f"found {quoted(name)}. {advice}")


def _conduct_origins(conduct: ConductColumns) -> Iterator[Problem]:
    for key, source in conduct.by_field.items():
        yield from origin_problems(key, source)
        if source.window:
            yield Problem(f"{key}.window", "applies only to the outcome, covariates and factors. Use `where`.")


def _subtrial_codes(subtrials: tuple[Subtrial, ...]) -> Iterator[Problem]:
    codes = ((f"subtrials[{number}].codes", code) for number, one in enumerate(subtrials, 1) for code in one.codes)
    yield from repeats(codes, "List each code once.")
    listed = {label_key(code) for one in subtrials for code in one.codes}
    for number, one in enumerate(subtrials, 1):
        if not one.codes and label_key(one.id) in listed:
            yield Problem(f"subtrials[{number}].id", f"{quoted(one.id)} is a code of another subtrial. Remove one.")


def _missing_codes(
    files: Files, arms: Arms, endpoint: Endpoint, subtrials: tuple[Subtrial, ...], columns: Mapping[str, Column]
) -> Iterator[Problem]:
    codes = {
        "arm": list(arms.by_code),
        "outcome": list(endpoint.outcome_by_code),
        "subtrial": [code for one in subtrials for code in (one.id, *one.codes)],
    }
    in_use = {label_key(code) for listed in codes.values() for code in listed}
    for code in files.missing:
        if label_key(code) in in_use:
            yield Problem("files.missing", f"{quoted(code)} is also an arm, outcome or subtrial code. Remove one.")
        if label_key(code) in map(label_key, files.not_missing):
            yield Problem("files.not_missing", f"{quoted(code)} is also in files.missing. Remove one.")
    for field, listed in codes.items():
        for code in (columns.get(field) or Column()).missing:
            if label_key(code) in map(label_key, listed):
                yield Problem(f"columns.{field}.missing", f"{quoted(code)} is also one of its codes. Remove one.")


def _secondary_codes(files: Files, secondary: tuple[Secondary, ...]) -> Iterator[Problem]:
    for number, one in enumerate(secondary, 1):
        for code in (*files.missing, *one.outcome.missing):
            if label_key(code) in map(label_key, one.outcome_by_code):
                yield Problem(
                    f"secondary[{number}]",
                    f"{quoted(code)} is one of its codes, and listed as missing too. Remove one.",
                )


ENDPOINT_SOURCE_CHECKS = (_columns, _date_of_the_visit, _shared_cells, _change_from)
SOURCE_CHECKS = (*ENDPOINT_SOURCE_CHECKS, _conduct_origins, _subtrial_codes, _missing_codes, _secondary_codes)
