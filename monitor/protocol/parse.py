"""From a TOML file to a `Protocol`, or to a list of every problem by key."""

import copy
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import TypeAdapter, ValidationError

from monitor.common import limits
from monitor.common.errors import Problem, Refused, refusal, refuse_any
from monitor.common.files import PathLike, typed_text
from monitor.common.labels import quoted, suggestion
from monitor.common.phrasing import command
from monitor.protocol.contradictions import contradictions
from monitor.protocol.kinds import KEYS_BY_KIND, kind_name
from monitor.protocol.plan import Protocol
from monitor.protocol.section import Section

_Location = tuple[int | str, ...]
_ADVICE = {
    "model_type": "Write a table of keys here",
    "dict_type": "Write a table of keys here",
    "tuple_type": "Write a list here (for subtrials, looks and the like, a [[double-bracketed]] table each)",
    "string_type": "Write text in quotes",
    "float_type": "Write a number, without quotes",
    "int_type": "Write a whole number, without quotes",
    "bool_type": "Write true or false, without quotes",
    "too_short": "List at least {min_length}",
    "too_long": "The limit is {max_length}",
    "value_error": "{error}",
}


def read_protocol(path: PathLike) -> Protocol:
    """Read and validate a protocol file. Raises `Refused` with every problem found."""
    return parse_protocol(read_protocol_text(path), str(path))


def read_protocol_text(path: PathLike) -> str:
    # A wrong reading of its encoding cannot pass: the labels would match no data file.
    return typed_text(Path(path), limits.PROTOCOL_BYTES)


def parse_protocol(text: str, source: str = "protocol") -> Protocol:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise refusal(source, f"is not valid TOML: {error}. {_syntax_advice(text)}") from None
    return validate_protocol(document, source)


def validate_protocol(document: Mapping[str, Any], source: str) -> Protocol:
    def in_source(problems: list[Problem]) -> list[Problem]:
        return [Problem(f"{source}, {problem.where}", problem.message) for problem in problems]

    document = _with_defaults_of_its_kind(document)
    try:
        protocol = Protocol.model_validate(document)
    except ValidationError as error:
        details = error.errors()
        unknown = [detail["loc"] for detail in details if detail["type"] == "extra_forbidden"]
        problems = [Problem(_key(detail["loc"]), _message(detail)) for detail in details if not _is_echo(detail)]
        raise Refused(in_source([*problems, *contradictions(_sound_sections(document, unknown))])) from None
    refuse_any(in_source(list(contradictions(dict(protocol)))))
    return protocol


def _with_defaults_of_its_kind(document: Mapping[str, Any]) -> Mapping[str, Any]:
    trial = document.get("trial")
    model = document.get("model", {})
    if not (isinstance(trial, dict) and isinstance(model, dict)):
        return document
    # Only a design brings defaults of its own, so the endpoint's type need not be read yet.
    keys = KEYS_BY_KIND.get(kind_name(trial.get("design"), ""))
    return {**document, "model": {**keys.model_defaults, **model}} if keys else document


def _syntax_advice(text: str) -> str:
    if any(mark in text for mark in "\u201c\u201d\u2018\u2019\u00a0\u2212"):
        return "It holds typographic quotes, spaces or minus signs: retype them in a plain text editor."
    return f"Correct that line; {command('template')} prints a valid protocol."


def _is_echo(detail: Mapping[str, Any]) -> bool:
    """A list whose only items are invalid is also reported as too short, which would mislead."""
    return bool(detail["type"] == "too_short" and detail["input"] != [] and detail["ctx"]["min_length"] == 1)


def _key(location: _Location) -> str:
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")


def _message(detail: Mapping[str, Any]) -> str:
    if detail["type"] == "missing":
        return f"is missing. Add it; {command('template')} shows how."
    if detail["type"] == "extra_forbidden":
        return f"is not a protocol key. {_nearest_key(detail['loc'])}"
    advice = _ADVICE[detail["type"]].format(**detail.get("ctx", {})) if detail["type"] in _ADVICE else detail["msg"]
    advice = advice.replace("Input should", "It should")
    return f"found {quoted(detail['input'])}. {advice[0].upper()}{advice[1:]}."


def _nearest_key(location: _Location) -> str:
    section: type[Section] = Protocol
    for part in location[:-1]:
        if part in section.model_fields:
            section = next(sections_in(section.model_fields[str(part)].annotation), section)
    key = str(location[-1])
    for name, field in Protocol.model_fields.items():
        if name != "secondary" and any(key in other.model_fields for other in sections_in(field.annotation)):
            return f"It may belong under [{name}]. Here: {suggestion(key, section.model_fields)}"
    return suggestion(key, (field.alias or name for name, field in section.model_fields.items()))


def sections_in(annotation: Any) -> Iterator[type[Section]]:
    """The tables that a key of this type may hold."""
    if isinstance(annotation, type) and not typing.get_args(annotation) and issubclass(annotation, Section):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from sections_in(argument)


def _sound_sections(document: Mapping[str, Any], unknown: list[_Location]) -> dict[str, Any]:
    """The sections that are valid once unknown keys are set aside, so that one refusal can list everything."""
    known = copy.deepcopy(dict(document))
    for *path, key in unknown:
        table: Any = known
        for part in path:
            table = table[part]
        del table[key]
    sections = {}
    for name, field in Protocol.model_fields.items():
        if name in known:
            kind: Any = Annotated[(field.annotation, *field.metadata, None)]
            try:
                sections[name] = TypeAdapter(kind).validate_python(known[name])
            except ValidationError:
                continue
        elif not field.is_required():
            sections[name] = field.get_default(call_default_factory=True)
    return sections
