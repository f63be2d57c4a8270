"""Excel workbooks, ordinary and Strict: finding the sheets, and what their cells refer to."""

import posixpath
from collections.abc import Collection
from zipfile import ZipFile

from monitor.common.errors import refusal
from monitor.common.labels import label_key, quoted
from monitor.intake.formats.number_formats import Shown, shown_as
from monitor.intake.formats.sheet import Sheet
from monitor.intake.formats.unpacking import refusing_damage
from monitor.intake.formats.worksheet import TRUE, XLSX, Book, Worksheet, rich_text
from monitor.intake.formats.xml_parts import attributes, children, elements, local

_Relations = dict[str, tuple[str, str]]  # by id: the kind of part, and its path


def read_workbook(archive: ZipFile, source: str, wanted: Collection[str] = ()) -> list[Sheet]:
    """`wanted` are the sheets that the protocol names."""
    with refusing_damage(source, XLSX):
        main = _path_of("officeDocument", _relations(archive, "")) or "xl/workbook.xml"
        if not posixpath.basename(main).lower().endswith(".xml") or main.startswith(("word/", "ppt/")):
            raise refusal(source, "is an Office file but not an xlsx workbook. Save the data as xlsx or CSV.")
        relations = _relations(archive, main)
        settings: dict[str, str] = {}
        listed = []
        for element in elements(archive, main, "workbookPr", "calcPr", "sheet"):
            if local(element.tag) == "sheet":
                listed.append(attributes(element))
            else:
                settings |= attributes(element)
        book = Book(
            archive,
            source,
            strings=_strings(archive, _path_of("sharedStrings", relations)),
            styles=_styles(archive, _path_of("styles", relations)),
            counts_from_1904=settings.get("date1904") in TRUE,
            awaits_calculation=settings.get("fullCalcOnLoad") in TRUE,
        )
        sheets = []
        for sheet in listed:
            if not sheet.get("id"):  # A macro module of an old workbook has no part.
                continue
            kind, path = relations[sheet["id"]]
            if kind == "worksheet" and path in archive.namelist():  # Some writers list a sheet that they dropped.
                sheets.append(Worksheet(book, path).as_sheet(sheet["name"]))
            elif kind == "worksheet" and label_key(sheet["name"]) in map(label_key, wanted):
                raise refusal(
                    source, f"lists the sheet {quoted(sheet['name'])}, but its cells are missing. Save it again."
                )
        return sheets


def _relations(archive: ZipFile, part: str) -> _Relations:
    folder, name = posixpath.split(part)
    listing = posixpath.join(folder, "_rels", f"{name}.rels")
    if listing not in archive.namelist():
        return {}
    relations = {}
    for found in map(attributes, elements(archive, listing, "Relationship")):
        path = posixpath.normpath(posixpath.join(folder, found["Target"])).lstrip("/")
        relations[found["Id"]] = (posixpath.basename(found["Type"]), path)
    return relations


def _path_of(wanted: str, relations: _Relations) -> str | None:
    return next((path for kind, path in relations.values() if kind == wanted), None)


def _strings(archive: ZipFile, part: str | None) -> list[str]:
    # Some writers list the part without writing it, or write it without listing it.
    part = part or "xl/sharedStrings.xml"
    return list(map(rich_text, elements(archive, part, "si"))) if part in archive.namelist() else []


def _styles(archive: ZipFile, part: str | None) -> dict[int, Shown]:
    part = part or "xl/styles.xml"
    if part not in archive.namelist():
        return {}
    codes = {}
    numbers = []
    for element in elements(archive, part, "numFmts", "cellXfs"):
        for custom in children(element, "numFmt"):
            codes[int(custom.attrib["numFmtId"])] = custom.get("formatCode")
        numbers += [int(style.get("numFmtId", 0)) for style in children(element, "xf")]
    return {index: shown_as(number, codes.get(number)) for index, number in enumerate(numbers)}
