"""The file formats that can be read, and what recognises each. To add a format, add its line to `FORMATS`."""

import importlib
import re
from dataclasses import dataclass

from xmatch_db.formats.readers.files import File
from xmatch_db.formats.source import Source


@dataclass(frozen=True)
class Format:
    """A file format: its name in messages, its reader, and a pattern that the start of such a file matches.

    A pattern of bytes is tried on the unpacked file. A pattern of text is tried once the file is UTF-8, on its start
    without leading white space, in which every line ends with `\\n`.
    """

    name: str  # empty to leave the format out of messages
    reader: str  # `module.function` in this package. It takes a `File`, and may return None to pass it on
    signature: bytes | str
    has_choice: bool = False  # whether a file may hold several tables, among which `#` in its path chooses

    def read(self, file: File) -> Source | None:
        """Call the reader. Its module is imported only now, so that no format slows the loading of another."""
        module, _, function = self.reader.partition(".")
        return getattr(importlib.import_module(f"{__package__}.{module}"), function)(file)


# A table's beginning; or, as the first line that is no comment or command, one of its rows.
_LATEX = (
    r"(?m)^[ \t]*([\\{].*)?\\begin\s*\{\w*(tabular|longtable|deluxetable|planotable)"
    r"|\A(%.*\n\s*|\\\w+\n\s*)*+[^#&\n]*&[^&\n]+&.*\\\\ *(\\hline *)?$"
)
# DS9's own first line; or, as the first that is no comment, a setting, a frame before a shape, or a shape.
_DS9 = (
    r"(?i)\A(# Region file format|(#.*\n\s*)*+(global +\w+ *=|[-+]?(circle|ellipse|box|point|annulus)\(\s*[-+\d]"
    r"|(icrs|fk[45]|j2000|b1950|galactic|ecliptic|image|physical) *[;\n][\s#+-]*"
    r"(global|(\w+ +)?point|circle|ellipse|box|annulus|text|polygon|line|\w+(?=\())\b))"
)

# A file goes to each format whose signature it has, in this order, until a reader returns a source.
FORMATS = (
    Format("FITS", "votable.read_fits_plus", rb"\ASIMPLE  =", has_choice=True),
    Format("Parquet", "parquet.read_parquet_file", rb"\APAR1[^\t -~]"),
    Format("HDF5", "hdf5.read_hdf5", rb"\A\x89HDF", has_choice=True),
    Format("Excel", "excel.read_workbook", rb"\A(PK\x03\x04|\xd0\xcf\x11\xe0)", has_choice=True),
    Format("VOTable", "votable.read_votable", r"(?s)\A(?=<).*<(\w+:)?VOTABLE\b", has_choice=True),
    Format("VizieR text", "vizier.read_vizier", r"(?m)^#Column\t", has_choice=True),
    Format("ECSV", "ecsv.read_ecsv", r"\A#\s*%ECSV"),
    Format("CDS or AAS text", "cds.read_described", r"(?im)^Byte-by-byte Description"),
    Format(
        "JSON", "json_tables.read_json", r'\A(?:(?:```|//).*\s+)*+(\{\s*["}]|\[\s*([\[{]|\]\s*\Z))', has_choice=True
    ),
    Format("LaTeX", "latex.read_latex", _LATEX, has_choice=True),
    Format("DS9 regions", "ds9.read_regions", _DS9),
    Format("IPAC", "ipac.read_ipac", r"\A[\\|]"),
    Format("SIMBAD text", "simbad.read_simbad", r'(?m)\AC\.D\.S\. +- +SIMBAD|^[ "]*#.*\bcoord1 \('),
    Format("", "sky_model.read_sky_model", r"(?im)^#? *(format *[:=]|\(.*\) *= *format *$)"),
    Format("", "cds.read_beside_readme", ""),
    Format("CSV or other delimited text", "delimited.read_delimited", ""),
)

# What a file is, and the remedy if there is a special one, for files that are surely not to be read as text tables.
REFUSED: dict[bytes | str, tuple[str, str]] = {
    rb"\APK\x03\x04": ("a zip archive", "Unpack it, and give the table's path."),
    rb"(?s)\A.{257}ustar[\x00 ]": ("a tar archive", "Unpack it, and give the table's path."),
    rb"\A%PDF-": ("a PDF document", ""),
    r"(?i)\A<(!doctype html|html|head|body|table)\b": ("a web page", "The download may have failed."),
    r"\A<[?!]": ("XML but no VOTable", ""),
}


def has_signature(start: bytes | str, signature: bytes | str) -> bool:
    """Whether a file's start matches a pattern of the same kind, bytes or text."""
    return type(start) is type(signature) and re.search(signature, start) is not None  # type: ignore[arg-type]


def format_names(*, with_choice: bool = False) -> str:
    """The formats' names, for a message: of all, or of those whose files may hold several tables."""
    return ", ".join(each.name for each in FORMATS if each.name and (each.has_choice or not with_choice))
