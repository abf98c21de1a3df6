"""ECSV: astropy reads the header, and the rows stream like CSV.

Astropy's reader of the rows refuses the whole file for one short row, or for `null` among integers. It also holds
every row in memory, and Gaia's bulk files are ECSV.
"""

from itertools import islice

from xmatch_db.core.columns import DOUBLE, Column, ColumnType
from xmatch_db.formats.readers.astropy_meta import parse_header, with_header
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.layout import SPACES, Layout, split
from xmatch_db.formats.readers.lines import lines
from xmatch_db.formats.readers.splitting import split_cells
from xmatch_db.formats.readers.textual import Field, textual_source
from xmatch_db.formats.source import Source

_TYPES: dict[str, ColumnType] = {
    "bool": "boolean",
    **dict.fromkeys(("int8", "uint8", "int16"), "smallint"),
    **dict.fromkeys(("uint16", "int32"), "integer"),
    **dict.fromkeys(("uint32", "int64", "uint64"), "bigint"),
    **dict.fromkeys(("float16", "float32"), "real"),
    **dict.fromkeys(("float", "float64", "float128"), DOUBLE),
}


def read_ecsv(file: File) -> Source:
    """Read an ECSV file, with the types, units and frames that its YAML header declares."""
    comments = []
    for line in lines(file):
        text = line.text.lstrip()
        if text and not text.startswith("#"):
            break
        if text and not text.startswith("##"):
            comments.append(text[1:].removeprefix(" "))
    else:
        raise file.damaged("it ends inside its ECSV header")
    header = parse_header(comments)
    if header is None:
        raise file.damaged("its ECSV header is not valid YAML")
    fields = [
        Field(Column(str(entry["name"])), _TYPES.get(str(entry.get("datatype")), "text"))
        for entry in header["datatype"]
    ]
    names = [field.column.name for field in fields]
    delimiter = "," if header.get("delimiter") == "," else _spacing(file, line.start)
    if split(line.text, delimiter) != [name.strip() for name in names]:
        raise file.damaged("its row of column names does not agree with its ECSV header")
    layout = Layout(delimiter, names, [], line.end)
    return with_header(textual_source(file, fields, split_cells(file, layout), {}), header)


def _spacing(file: File, start: int) -> str:
    """The delimiter of a space-separated file: a single space, or `SPACES` for runs of them.

    Programs write one space between values, which is quick to split. People line the columns up.
    """
    for line in islice(lines(file, start), 200):
        unquoted = "x".join(line.text.split('"')[::2])
        if line.text.count('"') % 2:
            break  # a value with a line break, which only a program writes
        if "  " in unquoted or "\t" in unquoted or unquoted != unquoted.strip():
            return SPACES
    return " "
