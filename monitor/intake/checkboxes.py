"""REDCap's checkboxes, which are exported as 0 even on a form that nobody has opened."""

import re
from collections.abc import Mapping, Sequence

# Each as a raw export names it, as an export of labels does, and as R rewrites that.
_CHECKBOX = re.compile(r"\w+___\w+|.*\(choice=.*\)|.*\.\.choice\..*", re.IGNORECASE)
_STATUS = re.compile(r".*_complete|complete[?.][._0-9]*", re.IGNORECASE)


def is_checkbox(name: str) -> bool:
    return bool(_CHECKBOX.fullmatch(name))


def is_form_status(name: str) -> bool:
    return bool(_STATUS.fullmatch(name))


def form_status_key(name: str) -> str:
    """Under which a table keeps the status of a column's form."""
    return f"(the form of {name})"


def form_status_positions(titles: Sequence[str], positions: Mapping[str, int]) -> dict[str, int]:
    """A form's `_complete` column follows its fields. In a file that was rearranged, a lone one will do."""
    statuses = [index for index, title in enumerate(titles) if is_form_status(title)]
    found = {}
    for name, position in positions.items():
        following = [index for index in statuses if index >= position]
        if following or len(statuses) == 1:
            found[form_status_key(name)] = (following or statuses)[0]
    return found


def unfinished(status: str) -> bool:
    """REDCap writes 0, or a blank, for a form that is incomplete or was never opened."""
    return status.lower() in ("", "0", "incomplete")
