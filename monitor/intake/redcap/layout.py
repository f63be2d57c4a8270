"""REDCap gives a patient a row for each event and each repeat, and fills a field only in the rows of its own form."""

from collections.abc import Mapping, Sequence

from monitor.common.labels import label_key
from monitor.intake.checkboxes import is_form_status

EVENT = "redcap_event_name"
INSTRUMENT = "redcap_repeat_instrument"
INSTANCE = "redcap_repeat_instance"
_LABELS = {EVENT: "event name", INSTRUMENT: "repeat instrument", INSTANCE: "repeat instance"}
ROW_COLUMNS = tuple(_LABELS)


def layout_key(name: str) -> str:
    """Under which a table keeps one of `ROW_COLUMNS`, whether or not the protocol maps it."""
    return f"(REDCap's {name})"


def layout_positions(titles: Sequence[str]) -> Mapping[str, int]:
    """Any system may have a column "Event Name", so labels count only beside a form's status."""
    keys = list(map(label_key, titles))
    has_forms = any(map(is_form_status, titles))
    found = {}
    for name, label in _LABELS.items():
        if name in keys:
            found[layout_key(name)] = keys.index(name)
        elif has_forms and label in keys:
            found[layout_key(name)] = keys.index(label)
    return found


def describes_the_row(name: str) -> bool:
    return label_key(name) in (*_LABELS, *_LABELS.values())
