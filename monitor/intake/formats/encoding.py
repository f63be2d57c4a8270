"""From bytes to text. A code page is only ever confirmed by the protocol's own labels, since detectors err."""

from monitor.common.errors import refusal
from monitor.common.files import is_mostly_utf8, marked_encoding
from monitor.common.labels import tidy
from monitor.intake.mapping import wanted_columns
from monitor.protocol.plan import Protocol

_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "mac_roman",
    "cp850",
    "cp932",
    "gbk",
    "cp949",
)
_SAMPLE_BYTES = 500_000


def decode(content: bytes, source: str, protocol: Protocol) -> tuple[str, bool]:
    """The text, and whether its encoding is an unconfirmed guess."""
    encoding = marked_encoding(content)
    guessed = False
    if encoding is None and is_mostly_utf8(content):
        encoding = "utf-8"
    if encoding is None:
        encoding = protocol.files.encoding or _confirmed_code_page(content, protocol)
    if encoding is None:
        encoding = _CODE_PAGES[0]
        guessed = True
    try:
        # A stray byte matters only in a mapped cell, which is then refused by row and column.
        text = content.decode(encoding, "replace" if guessed or encoding == "utf-8" else "strict")
    except UnicodeError:
        raise refusal(source, f"is not valid {encoding} text. Save it as UTF-8, or correct files.encoding.") from None
    # A byte-order mark, and the Ctrl-Z with which DOS programs end a file.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        message = "has a zero byte, so the file is damaged or is not text. Export it again as CSV or xlsx."
        raise refusal(f"{source}, line {line}", message)
    return text, guessed


def _confirmed_code_page(content: bytes, protocol: Protocol) -> str | None:
    labels = [*protocol.ids, *protocol.arms.by_code, *protocol.endpoint.outcome_by_code, *wanted_columns(protocol)]
    labels += [value for column in protocol.columns.values() for values in column.where.values() for value in values]
    telling = {tidy(label).casefold() for label in labels if not tidy(label).isascii()}

    def labels_found(encoding: str) -> int:
        text = tidy(content[:_SAMPLE_BYTES].decode(encoding, "replace")).casefold()
        return sum(label in text for label in telling)

    best = max(_CODE_PAGES, key=labels_found) if telling else None
    return best if best and labels_found(best) else None
