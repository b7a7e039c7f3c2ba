"""An xlsx file that openpyxl cannot read, rewritten as one that it can."""

import io
import re
import zipfile
from contextlib import suppress
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, tostring

# The namespaces of Strict Open XML, and the usual ones of the same parts.
STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"
MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"


def plain(data: bytes) -> bytes:
    """The workbook `data` with the usual namespaces, and no other styles than its number formats."""
    written = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(written, "w") as new:
        for part in (each for each in old.infolist() if each.filename.endswith((".xml", ".rels"))):
            with old.open(part) as file:
                xml = STRICT.sub(USUAL, file.read(part.file_size))
            new.writestr(part.filename, _number_formats(xml) if part.filename == "xl/styles.xml" else xml)
    return written.getvalue()


def _number_formats(styles: bytes) -> bytes:
    """A style sheet that gives each cell the number format that `styles` do."""
    old, new = Element("none"), Element("styleSheet", xmlns=MAIN)
    with suppress(ParseError):
        old = fromstring(styles)
    formats, cells = SubElement(new, "numFmts"), SubElement(new, "cellXfs")
    for each in old.iterfind("{*}numFmts/{*}numFmt"):
        SubElement(formats, "numFmt", {key: each.get(key, "0") for key in ("numFmtId", "formatCode")})
    for each in old.findall("{*}cellXfs/{*}xf") or [old]:
        SubElement(cells, "xf", numFmtId=each.get("numFmtId", "0"))
    return bytes(tostring(new))
