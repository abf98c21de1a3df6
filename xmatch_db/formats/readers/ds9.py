"""DS9 and CIAO region files, as a row for the centre of each shape. The `regions` package parses the shapes."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from xmatch_db.core.columns import DOUBLE, Column
from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import plural
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.lines import lines
from xmatch_db.formats.readers.rows import cells_of_rows
from xmatch_db.formats.readers.textual import Field, textual_source
from xmatch_db.formats.source import BadRow, Batch, Frame, Source

_SKY_FRAMES = ("icrs", "fk5", "j2000", "fk4", "b1950", "galactic")
# DS9's ecliptic may be that of the image's date, which the file does not give.
_OTHER_FRAME = re.compile(r"ecliptic|image|physical|linear|amplifier|detector|tile|wcs[a-z0]?")
_STATEMENT = re.compile(r"""(?:\{[^{}]*\}|[^;#])+(?:#(?:\{[^{}]*\}|[^;])*)?""")
_SHAPE = re.compile(r"(?i)([-+!]?)\s*(?:[a-z]+ +(?=point))?([a-z]+)\b[ (]*([^#)]*)\)?(.*)")
# Each shape with a centre, and the shape that the library is to read it as. It knows no pandas, which are sectors.
_CENTRED = {name: name for name in ("circle", "ellipse", "box", "annulus", "point", "text")} | {"rotbox": "box"}
_CENTRED |= dict.fromkeys(("panda", "epanda", "bpanda", "pie"), "point")
_UNCENTRED = ("polygon", "line", "vector", "ruler", "compass", "projection", "segment")
_FIELDS = [
    Field(Column("name", description="The region's text")),
    Field(Column("ra", unit="deg", ucd="pos.eq.ra;meta.main"), DOUBLE),
    Field(Column("dec", unit="deg", ucd="pos.eq.dec;meta.main"), DOUBLE),
    Field(Column("shape"), "text"),
    Field(Column("region_major", unit="arcsec", description="Half of the region's width, or its radius"), DOUBLE),
    Field(Column("region_minor", unit="arcsec", description="Half of the region's height, or its radius"), DOUBLE),
    Field(Column("region_angle", unit="deg", description="The region's angle, as DS9 measures it"), DOUBLE),
    Field(Column("color"), "text"),
    Field(Column("tags"), "text"),
]


class _Shape(NamedTuple):
    frame: str
    kind: str
    numbers: list[str]
    properties: str
    text: str  # the whole statement


def read_regions(file: File) -> Source:
    """Read the shapes that mark sources, with their positions in the ICRS. A shape in another frame is a bad row."""
    shapes = _marks(file, list(_shapes(file)))
    if not any(shape.frame in _SKY_FRAMES for shape in shapes):
        cause = (
            f"its regions are in {shapes[0].frame} coordinates" if shapes else "it has no circle, ellipse, box or point"
        )
        raise InputError(f"{file.origin} gives no usable position: {cause}. In DS9, save the regions in fk5 or ICRS.")
    regions = dict(enumerate(map(_parsed, shapes), 1))
    bad_rows = [_bad_row(number, shapes[number - 1]) for number, region in regions.items() if region is None]
    good = {number: region for number, region in regions.items() if region is not None}
    positions = _icrs_positions(file, [region.center for region in good.values()])
    rows = [_row(shapes[n - 1], region, *place) for (n, region), place in zip(good.items(), positions, strict=True)]
    kept = [at for at, item in enumerate(_FIELDS) if item.column.ucd or any(row[at] for row in rows)]
    fields, numbers = [_FIELDS[at] for at in kept], np.array(list(good), np.int64)

    def cells() -> Iterator[Batch]:
        for batch in cells_of_rows(lambda: ([row[at] for at in kept] for row in rows), [""] * len(kept))():
            yield replace(batch, row_numbers=numbers[batch.row_numbers - 1])
        if bad_rows:
            yield Batch(numbers[:0], [pa.array([], pa.string())] * len(kept), bad_rows)

    return textual_source(file, fields, cells, {at: Frame("icrs") for at, item in enumerate(fields) if item.column.ucd})


def _shapes(file: File) -> Iterator[_Shape]:
    """Yield every statement that is no comment, frame or setting, with the frame that is in force there."""
    frame = ""
    for line in lines(file):
        text = re.sub(r"^# *(?=text ?\()", "", line.text.strip(" \t\x1a"))  # DS9 hides labels from older programs
        for statement in [] if text.startswith("#") else map(str.strip, _STATEMENT.findall(text)):
            word = statement.partition("#")[0].strip().lower()
            if word in _SKY_FRAMES or _OTHER_FRAME.fullmatch(word):
                frame = word
            elif word and not word.startswith(("global", "composite")):
                sign, kind, numbers, rest = found.groups() if (found := _SHAPE.match(statement)) else ("",) * 4
                properties = rest.partition("#")[2]
                is_source = sign in "+" and not re.search(
                    r"\bbackground\b|include=0", re.sub(r"\{.*\}", "", properties)
                )
                # CIAO names no frame: sexagesimal angles, or degrees marked with d, are J2000.
                own = frame or ("fk5" if re.match(r"[\d.]+[:d]", numbers) else "physical")
                yield _Shape(
                    own,
                    kind.lower() if is_source else "excluded",
                    numbers.replace(",", " ").split(),
                    properties,
                    statement,
                )


def _marks(file: File, shapes: list[_Shape]) -> list[_Shape]:
    """The shapes that mark sources. Labels do so only in a file that has nothing else."""
    others = {*_UNCENTRED, "excluded"}
    if any(shape.kind not in (*others, "text") for shape in shapes):
        others.add("text")
    if skipped := Counter(shape.kind for shape in shapes if shape.kind in others):
        counts = ", ".join(plural(count, f"{kind} region") for kind, count in skipped.items())
        file.notes.warn(f"Skipped what marks no source in {file.origin}: {counts}. To load one, make it a point.")
    return [shape for shape in shapes if shape.kind not in others]


def _parsed(shape: _Shape) -> Any | None:
    """The shape as the library reads it, or None if it cannot.

    Each is parsed alone, since of a whole file the library skips what it does not know, and repeats a nested annulus.
    """
    from regions import Regions

    kind = _CENTRED.get(shape.kind)
    if kind is None or shape.frame not in _SKY_FRAMES or not _has_right_count(shape):
        return None
    numbers = [*shape.numbers, "0"] if kind in ("ellipse", "box") and len(shape.numbers) == 4 else shape.numbers
    # A size that the library refuses, such as 0 or one in pixels, does not spoil the position.
    for name, given in ((kind, numbers), ("point", numbers[:2]))[kind in ("point", "text") :]:
        try:
            with warnings.catch_warnings(action="ignore"):
                return Regions.parse(f"{shape.frame}\n{name}({','.join(given)})", "ds9")[0]
        except (ValueError, TypeError, IndexError, KeyError, AttributeError, OverflowError):
            continue
    return None


def _has_right_count(shape: _Shape) -> bool:
    """Whether a shape has as many numbers as it should. With decimal commas it has more, and would be misread."""
    count = len(shape.numbers)
    if shape.kind == "text":  # its words may follow the position
        return count == 2 or (count > 2 and shape.numbers[2][0] in "{\"'")
    if shape.kind in ("point", "circle"):
        return count == (2 if shape.kind == "point" else 3)
    return count in (4, 5) or (count > 5 and not (shape.numbers[0].isdecimal() and shape.numbers[1].isdecimal()))


def _bad_row(number: int, shape: _Shape) -> BadRow:
    if shape.kind in _CENTRED and shape.frame not in _SKY_FRAMES:
        reason, remedy = f"is in {shape.frame} coordinates", "In DS9, save the regions in fk5 or ICRS."
    else:
        reason, remedy = f"is {shape.text[:60]!r}, which cannot be read as a region", ""
    return BadRow(number, None, reason, remedy, {"line": shape.text})


def _icrs_positions(file: File, centres: list[Any]) -> list[tuple[float, float]]:
    """RA and Dec of each centre, in degrees. DS9's fk5 is J2000, which counts as the ICRS."""
    from astropy.coordinates import SkyCoord

    degrees = np.array([(centre.data.lon.deg, centre.data.lat.deg) for centre in centres]).reshape(-1, 2)
    frames = np.array([centre.frame.name for centre in centres])
    for frame in sorted(set(frames.tolist()) - {"icrs", "fk5"}):
        file.notes.note(f"Converted the {frame} positions of {file.origin} to the ICRS.")
        icrs = SkyCoord(*degrees[frames == frame].T, unit="deg", frame=frame).icrs
        degrees[frames == frame] = np.c_[icrs.ra.deg, icrs.dec.deg]
    return degrees.tolist()


def _row(shape: _Shape, region: Any, ra_deg: float, dec_deg: float) -> list[str]:
    """A region's cells, in the order of `_FIELDS`."""

    def size(side: str) -> str:
        for name, share in ((side, 0.5), (f"outer_{side}", 0.5), ("radius", 1), ("outer_radius", 1)):
            if hasattr(region, name):
                return f"{share * getattr(region, name).to_value('arcsec'):.12g}"
        return ""

    angle = f"{region.angle.to_value('deg'):.12g}" if hasattr(region, "angle") else ""
    # The library would turn the label 007 into 7.
    label = re.search(r"""\btext *= *(?:\{(.*?)\}|"(.*?)"|'(.*?)')|\{(.*?)\}\s*\)""", shape.text)
    color = re.search(r"\bcolor *= *(\S+)", shape.properties)
    tags = ", ".join(re.findall(r"\btag *= *\{(.*?)\}", shape.properties))
    name = "".join(label.groups("")) if label else ""
    return [
        name,
        repr(ra_deg),
        repr(dec_deg),
        shape.kind,
        size("width"),
        size("height"),
        angle,
        color[1] if color else "",
        tags,
    ]
