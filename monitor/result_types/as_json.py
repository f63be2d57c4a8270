"""Results as JSON, and back."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter
from pydantic_core import to_jsonable_python

_Result = TypeVar("_Result")
_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def as_json(result: object) -> Any:
    """Any result of the API as plain lists and dictionaries, exactly as `--json` prints it."""
    return to_jsonable_python(result)


def from_json(kind: type[_Result], document: Any) -> _Result:
    result: _Result = _adapter(kind).validate_python(document)
    return result
