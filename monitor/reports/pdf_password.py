"""Encrypting a PDF, for a reader who gets it outside the portal."""

import io
from pathlib import Path

from monitor.common.errors import Unavailable, refusal
from monitor.common.files import typed_text
from monitor.common.limits import MEGABYTE

_SHORTEST = 12
_LONGEST = 127  # The PDF standard ignores the rest.


def read_password(file: Path) -> str:
    password = typed_text(file, MEGABYTE).rstrip("\n")
    # PDF readers disagree on how to encode other characters, so the file might not open in the member's.
    if not (password.isascii() and password.isprintable() and _SHORTEST <= len(password) <= _LONGEST):
        raise refusal(file, f"must hold one line, a password of {_SHORTEST} to {_LONGEST} ASCII characters.")
    return password


def with_password(pdf: bytes, password: str) -> bytes:
    try:
        from pypdf import PdfWriter
    except ImportError:
        advice = "Install it with: pip install 'basket-monitor[pdf]'."
        raise Unavailable(f"No PDF was written: pypdf is missing. {advice}") from None
    writer = PdfWriter(clone_from=io.BytesIO(pdf))
    writer.pdf_header = "%PDF-1.7"  # pypdf would claim 1.3, which has no AES.
    writer.encrypt(password, algorithm="AES-256")  # Its default is RC4.
    encrypted = io.BytesIO()
    writer.write(encrypted)
    return encrypted.getvalue()
