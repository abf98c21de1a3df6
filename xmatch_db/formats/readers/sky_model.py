"""Radio sky models, whose `format` line names the columns, and whose rows may stop before the last column.

Tigger writes `#format: name ra_d dec_d i` and separates values by spaces. LOFAR's tools and WSClean write
`format = Name, Type, Ra, Dec, I` or `# (Name, Type, Ra, Dec, I) = format`, and separate them by commas.
"""

import re
from collections.abc import Iterator
from functools import partial

from xmatch_db.core.columns import Column
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.layout import names_positions
from xmatch_db.formats.readers.lines import lines
from xmatch_db.formats.readers.rows import cells_of_rows
from xmatch_db.formats.readers.textual import Field, textual_source
from xmatch_db.formats.source import Source

_FORMAT = re.compile(r"(?i)\s*#? *(?:format *[:=](.*)|\((.*)\) *= *format\s*)")
_COMMA_VALUE = re.compile(r"""(?:^|,)((?:\[[^\[\]]*\]|'[^']*'|"[^"]*"|[^,])*)""")
_DOTTED_ANGLE = re.compile(r"([+-]?\d+)\.(\d\d?)\.(\d\d?(?:\.\d*)?)")
_TIGGER_UNITS = {"d": "deg", "m": "arcmin", "s": "arcsec", "rad": "rad"}
_LOFAR_UNITS = {
    **dict.fromkeys("iquv", "Jy"),
    **{"majoraxis": "arcsec", "minoraxis": "arcsec", "orientation": "deg", "referencefrequency": "Hz"},
}


def read_sky_model(file: File) -> Source | None:
    """Read a table below a `format` line. Returns None if no such line, above the rows, names a position."""
    items: list[str] = []
    for line in lines(file):
        if found := _FORMAT.fullmatch(line.text):
            has_commas = "," in (text := found[1] or found[2] or "")
            items = _split(text, has_commas)
        elif _is_header(line.text):  # the table has a header of its own, below a mere remark on its format
            items = []
        if not found and line.text.strip() and not line.text.lstrip().startswith("#"):
            break
    names = [item.partition("=")[0].strip() for item in items]
    if not names_positions(names) or any(" " in name for name in names):
        return None
    fields = [Field(Column(name.removesuffix("..."), unit=_unit(name, has_commas))) for name in names]
    rows = partial(_rows, file, items, has_commas)
    return textual_source(file, fields, cells_of_rows(rows, names), {})


def _is_header(text: str) -> bool:
    words = re.split(r"[\s,;|]+", text)
    return names_positions(words) and not any(re.match(r"[-+]?\d", word) for word in words)


def _split(text: str, has_commas: bool) -> list[str]:
    return [value.strip() for value in _COMMA_VALUE.findall(text)] if has_commas else text.split()


def _unit(name: str, is_lofar: bool) -> str:
    if is_lofar:
        return _LOFAR_UNITS.get(name.lower(), "")
    if name in ("ra_h", "ra_m", "ra_s", "dec_m", "dec_s"):  # the parts of a sexagesimal angle
        return ""
    found = re.fullmatch(r"(?:ra|dec|emaj|emin|pa)(?:_err)?_(d|m|s|rad)", name)
    return _TIGGER_UNITS[found[1]] if found else ""


def _rows(file: File, items: list[str], has_commas: bool) -> Iterator[list[str]]:
    """Yield each source's values. An item of the format such as `ReferenceFrequency='60e6'` gives a default."""
    names = [item.partition("=")[0].strip().lower() for item in items]
    defaults = [item.partition("=")[2].strip(" '\"") for item in items]
    for line in lines(file):
        text = re.sub(r"(^|\s)#.*", "", line.text)
        if not text.strip(" \t,\x1a") or _FORMAT.fullmatch(text):
            continue
        values = [value.strip("'\"") for value in _split(text, has_commas)]
        if names[-1].endswith("..."):  # Tigger's last column may take all the remaining words
            values[len(names) - 1 :] = [" ".join(values[len(names) - 1 :])] if len(values) >= len(names) else []
        while len(values) > len(names) and not values[-1]:
            values.pop()
        values += [""] * (len(names) - len(values))
        named = dict(zip(names, values, strict=False))
        if named.get("patch") and named.get("name") == "":
            file.notes.note(f"Skipped the rows of {file.origin} that define patches, since they are not sources.")
            continue
        for place, (name, default) in enumerate(zip(names, defaults, strict=True)):
            values[place] = values[place] or default
            if name in ("ra", "dec") and (angle := _DOTTED_ANGLE.fullmatch(values[place])):
                values[place] = "{}d{}m{}s".format(*angle.groups())  # dots mean degrees, also in RA
        yield values
