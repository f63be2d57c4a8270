"""Choosing a reader by a file's content, since names are often wrong."""

import io
import re
from zipfile import ZipFile

from monitor.common.errors import refusal
from monitor.intake.formats.archive import read_archive
from monitor.intake.formats.dataset_json import read_dataset_json
from monitor.intake.formats.delimited import read_delimited
from monitor.intake.formats.encoding import decode
from monitor.intake.formats.open_document import read_open_document
from monitor.intake.formats.records_json import read_records_json
from monitor.intake.formats.sheet import Sheet
from monitor.intake.formats.statistical import read_statistical, statistical_format
from monitor.intake.formats.unpacking import Allowance, decompress, is_compressed_stream, refusing_damage
from monitor.intake.formats.workbook import read_workbook
from monitor.protocol.plan import Protocol

_JSON_LIST = re.compile(r"\s*\[\s*[{\]]")  # A title row may begin with a bracket too.
_HTML = re.compile(r"<(?:!doctype html|html|head|body|table|meta|style|div)[\s>]", re.IGNORECASE)
# A declaration, or a tag that is followed by another. A title row or a column may be named <untitled>.
_MARKUP = re.compile(r"\s*(?:<[?!]|<[A-Za-z][^<>]*>\s*<|MIME-Version:)")
_DEEPEST_PACKING = 3
_ENCRYPTED = 0x1  # among a zip member's flags
_UNPACK = "Unpack it first."
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain xlsx or CSV.",
    b"%PDF": "a PDF. Export the data as CSV or xlsx.",
    b"7z\xbc\xaf": f"a 7-Zip archive. {_UNPACK}",
    b"Rar!\x1a": f"a RAR archive. {_UNPACK}",
    b"\xfd7zXZ": f"compressed with xz. {_UNPACK}",
    b"BZh91AY": f"compressed with bzip2. {_UNPACK}",
    b"**COMPRESSED**": "a SAS CPORT file. Export it with the XPORT engine, or as CSV.",
}


def read_sheets(content: bytes, source: str, protocol: Protocol) -> list[Sheet]:
    return _read(content, source, protocol, Allowance(len(content)), depth=0)


def _read(content: bytes, source: str, protocol: Protocol, allowance: Allowance, depth: int) -> list[Sheet]:
    if depth > _DEEPEST_PACKING:
        raise refusal(source, f"is packed more than {_DEEPEST_PACKING} times over. {_UNPACK}")
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _read_zip(content, source, protocol, allowance, depth)
    if is_compressed_stream(content):
        return _read(decompress(content, source, allowance), source, protocol, allowance, depth + 1)
    if kind := statistical_format(content):
        return [read_statistical(content, kind, source, protocol.files.encoding)]
    for signature, what in _UNSUPPORTED.items():
        if content.startswith(signature):
            raise refusal(source, f"is {what}")
    if content[257:263] in (b"ustar\0", b"ustar "):
        raise refusal(source, f"is a tar archive. {_UNPACK}")
    return [_read_text(content, source, protocol)]


def _read_zip(content: bytes, source: str, protocol: Protocol, allowance: Allowance, depth: int) -> list[Sheet]:
    with refusing_damage(source, "a workbook or a zip archive"):
        archive = ZipFile(io.BytesIO(content))
        allowance.take(sum(member.file_size for member in archive.infolist()), source)
        if any(member.flag_bits & _ENCRYPTED for member in archive.infolist()):
            raise refusal(source, f"is protected by a password. {_UNPACK}")
        names = archive.namelist()
        media_type = archive.read("mimetype") if "mimetype" in names else b""
    if "[Content_Types].xml" in names:
        return read_workbook(archive, source, protocol.files.sheet)
    if b"opendocument.spreadsheet" in media_type or (not media_type and "content.xml" in names):
        return read_open_document(archive, source, allowance)
    if b"opendocument" in media_type:
        raise refusal(source, "is an OpenDocument file but not a spreadsheet. Save the data as ods or CSV.")
    return read_archive(archive, source, lambda member, place: _read(member, place, protocol, allowance, depth + 1))


def _read_text(content: bytes, source: str, protocol: Protocol) -> Sheet:
    text, guessed = decode(content, source, protocol)
    if not text or text.isspace():
        raise refusal(source, "is empty. Export it again.")
    start = text[:5000].lstrip()
    if _HTML.match(start) or _MARKUP.match(start):
        is_page = start.startswith("MIME") or (_HTML.search(start) and "<Workbook" not in start)
        what = "a web page (HTML)" if is_page else "XML"
        raise refusal(source, f"is {what}, whatever its name says. If it holds the data, save it as xlsx or CSV.")
    if start.startswith("{"):
        return read_dataset_json(text, source)
    if _JSON_LIST.match(text):
        return read_records_json(text, source)
    return read_delimited(text, source, protocol, guessed)
