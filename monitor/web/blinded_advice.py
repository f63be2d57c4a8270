"""Queries about missing arms are worded for whoever may load them. A blinded person is told who that is."""

import re

from monitor.access.handle import may
from monitor.access.principal import Right
from monitor.web.context import theirs

_ADVICE_TO_LOAD_ARMS = re.compile(
    r"(?<=needs arm, and no outcome comes with it\. )Load it\."
    r"|(?<=\barm: no file has supplied it\. )Check that the column .*? under \[columns\]\."
    r'|(?<=\barm: no file has supplied it\. )Pulls leave it out, so load the file that has the column ".*?"\.'
)
_INSTEAD = "The statistician supplies the arms. Keep them out of your own exports."


def for_their_role(text: str) -> str:
    return text if may(theirs(), Right.SUPPLY_ARMS) else _ADVICE_TO_LOAD_ARMS.sub(_INSTEAD, text)
