"""An audit event in a line, for the terminal and the portal alike."""

import json

from monitor.result_types.trail import AuditEvent


def in_words(event: AuditEvent) -> str:
    details = event.details | json.loads(event.closed or "{}")
    return ", ".join(
        f"{key}={value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)}"
        for key, value in details.items()
        if key not in ("format", "salt", "rows") and value != []
    )
