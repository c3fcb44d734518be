"""Tell a file's format from its contents, and name those that are not read."""

import io
import re
import zipfile
from pathlib import PurePath
from typing import Literal

from bayesmens.errors import DataError
from bayesmens.tables.decoding import check_size

type Format = Literal["text", "xlsx", "xls", "ods", "parquet"]

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_UNPACK = "Unpack it, and give the file inside."
_EXPORT = "Save the table as CSV or .xlsx, or read it with another library and pass the DataFrame."
_COMPRESSED = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]1AY": "bzip2",
    rb"\xfd7zXZ": "xz",
    rb"\x28\xb5\x2f\xfd": "Zstandard",
    rb"7z\xbc\xaf": "7-Zip",
    rb"Rar!\x1a": "RAR",
    rb".{257}ustar[\x00 ]": "tar",
    rb"PK\x05\x06": "zip",
}
_BINARY = {
    rb"%PDF-": "a PDF document",
    rb"SQLite format 3\x00": "an SQLite database or a GeoPackage",
    rb"ARROW1\x00|FEA1.{0,4}\x00": "an Arrow (Feather) file",
    rb"\x89HDF|CDF[\x01\x02]": "an HDF5 or netCDF file",
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": "an Access database",
    rb"\$FL[23]@": "an SPSS file",
    rb"<stata_dta>": "a Stata file",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file",
    rb"RD[XA][23]\n|X\n\x00\x00\x00": "an R data file",
    rb"\x00\x00\x27\x0a": "a shapefile",
    rb"[\x03\x30\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f]...\x00": "a dBase (.dbf) table",
    rb"\x80[\x04\x05]\x95|\x93NUMPY": "a Python pickle or NumPy file",
    rb"\x89PNG|\xff\xd8\xff|II\*\x00|MM\x00\*": "an image",
}
_MARKUP = {
    r"(?:<\?xml[^>]*>\s*)?<(?:!doctype html|html|head|body|meta|table|div|style)[\s>]": (
        "a web page (HTML)"
    ),
    r"<\?xml\s": "an XML document",
    r'(?:\[\s*)?\{\s*"[^"\n]*"\s*:|\[\s*\[': "a JSON document",
    r"\{\\rtf": "a rich-text (RTF) document",
}
_ARCHIVED = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "an Apple Numbers document",
}
_SUFFIXES = {".rds": "an R data file", ".rdata": "an R data file", ".rda": "an R data file"}


def file_format(content: bytes, name: str) -> Format:
    """Judge by the contents: programs write text under the name .xls, and the reverse."""
    if content.startswith(_ZIP):
        return _archive_format(content, name)
    if content.startswith(_OLE):
        return "xls"
    if content.startswith(b"PAR1") and b"\x15" in content[4:8]:
        return "parquet"
    for start, packing in _COMPRESSED.items():
        if re.match(start, content, re.DOTALL):
            if kind := _SUFFIXES.get(PurePath(name).suffix.lower()):
                raise _not_read(name, kind)
            raise _not_read(name, f"a compressed file or archive ({packing})", _UNPACK)
    for start, kind in _BINARY.items():
        if re.match(start, content, re.DOTALL):
            raise _not_read(name, kind)
    return "text"


def refuse_markup(text: str, name: str) -> None:
    """Name a text that is no delimited table."""
    for start, kind in _MARKUP.items():
        if re.match(start, text[:2000].lstrip(), re.IGNORECASE):
            raise _not_read(name, kind)


def _archive_format(content: bytes, name: str) -> Format:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            parts = archive.namelist()
            unpacked = sum(part.file_size for part in archive.infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise DataError(f"{name} is a damaged workbook or zip archive. Save it again.") from None
    for part, kind in _ARCHIVED.items():
        if part in parts:
            raise _not_read(name, kind)
    if "mimetype" not in parts and "[Content_Types].xml" not in parts:
        raise _not_read(name, "a compressed archive (zip)", _UNPACK)
    check_size(name, unpacked, " unpacked")
    return "ods" if "mimetype" in parts else "xlsx"


def _not_read(name: str, kind: str, remedy: str = _EXPORT) -> DataError:
    return DataError(f"{name} is {kind}, which is not read. {remedy}")
