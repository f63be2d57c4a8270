"""The address at which people reach the portal."""

import os
import re

from monitor.common.errors import refusal
from monitor.common.labels import quoted
from monitor.common.phrasing import option

_ADDRESS = re.compile(r"https?://([A-Za-z0-9.-]+|\[[0-9A-Fa-f:]+\])(:[0-9]{1,5})?")
_DEFAULT = "http://127.0.0.1:8000"


def stated_address(given: str | None) -> str | None:
    address = (given or os.environ.get("BASKET_MONITOR_URL") or "").strip().rstrip("/")
    if address and not _ADDRESS.fullmatch(address):
        raise refusal(
            option("url"), f"found {quoted(address)}. Write an address with no path, as https://dmc.example.org."
        )
    return address or None


def site_address(given: str | None) -> str:
    return stated_address(given) or _DEFAULT
