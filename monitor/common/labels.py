"""When two spellings are the same label, and how users' text is made safe to show."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad"))
_DASHES = dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"), "-")
_QUOTES = {0x2018: "'", 0x2019: "'", 0x201C: '"', 0x201D: '"'}
# East Asian full-width forms lie at a fixed distance from their ASCII characters.
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN = _INVISIBLE | _DASHES | _QUOTES | _FULL_WIDTH
_WHOLE_WITH_DECIMALS = re.compile(r"(-?[0-9]+)[.,]0+")
# Control characters, overrides of the direction of text, lone surrogates and non-characters.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def tidy(text: str) -> str:
    """Text without differences of typography: padding, accent encoding, width, kinds of dash and quote."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_PLAIN)
    return " ".join(text.split())


def without_zero_decimals(text: str) -> str:
    """`1503.0` as `1503`: statistical packages write whole-number codes that way."""
    whole = _WHOLE_WITH_DECIMALS.fullmatch(text)
    return whole[1] if whole else text


def label_key(text: str) -> str:
    """Equal for two spellings of one label."""
    return without_zero_decimals(tidy(text)).casefold()


def loose_key(text: str) -> str:
    """Also equal where a spreadsheet has dropped leading zeros."""
    key = label_key(text)
    return (key.lstrip("0") or "0") if key.isdigit() else key


def printable(text: str) -> str:
    """Text with control characters spelled out, so that it cannot steer a terminal or break a database."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def quoted(value: object) -> str:
    text = printable(str(value))
    return f'"{text[:60]}..."' if len(text) > 60 else f'"{text}"'


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the nearest choice, or all of them where none is near."""
    by_key = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_key, n=1)
    if nearest:
        return f"Did you mean {quoted(by_key[nearest[0]])}?"
    listed = [printable(choice) for choice in by_key.values()]
    return f"Use one of: {', '.join(listed[:30])}{', ...' if len(listed) > 30 else ''}."


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def name_for_all(ids: Iterable[str]) -> str:
    """What to call all the subtrials together. One of them may itself bear the usual name."""
    taken = set(map(label_key, ids))
    name = "All subtrials"
    while label_key(name) in taken:
        name += " together"
    return name


def some_of(names: Sequence[str], most: int = 20) -> str:
    more = f", and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
