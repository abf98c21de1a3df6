"""The ADQL that asks for a chunk. Names from a user or a server are quoted wherever they could be more than a name."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from xmatch_db.formats.remote.layout import Layout
from xmatch_db.science.chunks import PAD_DEG, Box, Chunk, extents_deg
from xmatch_db.science.regions import FAST_MASYR, Discs

UPLOAD = "xm_cones"
_REGULAR = r"[A-Za-z][A-Za-z0-9_]*"
_PART = rf'(?:{_REGULAR}|"(?:[^"]|"")+")'
# Those of SQL and ADQL that could name a column. DEC is reserved too, but every service takes it bare.
_RESERVED = frozenset(
    """
    abs absolute acos action add all and any are area as asc asin at atan avg begin between bit both box by case cast
    catalog ceiling centroid char character check circle close column connect constraint contains continue convert
    coord1 coord2 coordsys cos cot count create cross current cursor date day decimal default degrees delete desc
    describe distance distinct domain double drop else end escape except exec exists exp external extract false first
    float floor for foreign found from full get global go grant group having hour identity in indicator inner input
    insert int integer intersect intersects interval into is join key language last leading left level like local log
    log10 lower match max min minute mod module month names natural next no not null numeric of offset on only open
    option or order outer output overlaps pad partial pi point polygon position power precision primary prior public
    radians rand read real references region relative right round rows schema second section select session set sin size
    some space sql sqrt sum table tan then time timestamp to top trim true truncate union unique unknown update upper
    usage user using value values view when where with work write year zone
    """.split()  # noqa: SIM905
)


def _delimited(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def table_name(text: str) -> str:
    """A table's name in ADQL. `schema.table` stays as it is, with any quotes; other text becomes one quoted name."""
    return text if re.fullmatch(rf"{_PART}(\.{_PART}){{0,2}}", text) else _delimited(text)


def column_names(names: Sequence[str]) -> dict[str, str]:
    """Each column in ADQL, in the table with the alias t.

    A plain name stays bare, since a server may report it in another letter case than a quoted one would need.
    """
    spellings = Counter(name.lower() for name in names)
    bare = {name for name in names if re.fullmatch(_REGULAR, name) and name.lower() not in _RESERVED}
    return {name: f"t.{name if name in bare and spellings[name.lower()] == 1 else _delimited(name)}" for name in names}


@dataclass(frozen=True)
class Query:
    """A query for a chunk's rows, and the same query for their number."""

    rows: str
    count: str
    discs: Discs  # what it asks for; with uploads, each row starts with its disc's place among these


def query(table: str, where: str, layout: Layout, chunk: Chunk, way: str) -> Query:
    """The query for a chunk, which names the sky in one of `core.options.fetching.WAYS`. It never has TOP."""
    names = column_names([column.name for column in layout.columns])
    ra, dec, discs = names[layout.ra], names[layout.dec], chunk.asked.with_radius(chunk.asked.radius_deg + PAD_DEG)
    selected = "t.*" if layout.is_whole else ", ".join(names.values())
    rest = f"FROM {table_name(table)} AS t"
    conditions = []  # a row must meet one term of each
    if way == "uploads":
        selected = f"u.xm_cone, {selected}"
        rest += f" JOIN TAP_UPLOAD.{UPLOAD} AS u ON {_cone(ra, dec, 'u.xm_ra, u.xm_dec, u.xm_radius')}"
    elif way == "boxes":
        conditions.append([each for edges in extents_deg(discs).T for each in _box(ra, dec, Box(*edges))])
    else:
        circles = [
            ", ".join(map(_number, each)) for each in zip(discs.ra_deg, discs.dec_deg, discs.radius_deg, strict=True)
        ]
        term = "'t' = q3c_radial_query({}, {}, {})".format if way == "q3c" else _cone
        conditions.append([term(ra, dec, circle) for circle in circles])
    if where:
        conditions.append([f"({where})"])
    if chunk.is_cut:
        conditions.append(_box(ra, dec, chunk.box))
    if chunk.only_fast:
        least_masyr = 0.999 * FAST_MASYR / math.sqrt(2)  # a fast star has this much along one axis at least
        limits = {names[name]: _number(least_masyr / abs(scale)) for name, scale in layout.motions.items()}
        conditions.append([f"{name} NOT BETWEEN -{limit} AND {limit}" for name, limit in limits.items()])
    if way == "cones" and len(discs) == 1 and conditions[1:]:  # IRSA's parser takes one shape, and then one bracket
        rest += f" WHERE {conditions[0][0]} AND ({_all_of(conditions[1:])})"
    elif conditions:
        rest += f" WHERE {_all_of(conditions)}"
    return Query(f"SELECT {selected} {rest}", f"SELECT COUNT(*) AS xm_count {rest}", discs)


def _all_of(conditions: Sequence[Sequence[str]]) -> str:
    """The conditions together, with no needless brackets, which slow some servers' parsers."""
    bracketed = "({})".format if len(conditions) > 1 else str
    return " AND ".join(bracketed(" OR ".join(each)) if each[1:] else each[0] for each in conditions)


def _number(value: float) -> str:
    return f"{value:.9f}".rstrip("0").rstrip(".")


def _cone(ra: str, dec: str, circle: str) -> str:
    return f"1 = CONTAINS(POINT('ICRS', {ra}, {dec}), CIRCLE('ICRS', {circle}))"


def _box(ra: str, dec: str, box: Box) -> list[str]:
    """Terms of which a row in the box meets one."""
    in_dec = f"{dec} BETWEEN {_number(box.south_deg - PAD_DEG)} AND {_number(box.north_deg + PAD_DEG)}"
    west_deg, width_deg = (box.west_deg - PAD_DEG) % 360, box.east_deg - box.west_deg + 2 * PAD_DEG
    if width_deg >= 360:
        return [in_dec]
    # A turn less catches a box that wraps, and a table whose RA runs from -180°.
    starts_deg = [west_deg, west_deg - 360] if west_deg + width_deg >= 180 else [west_deg]
    return [f"{in_dec} AND {ra} BETWEEN {_number(each)} AND {_number(each + width_deg)}" for each in starts_deg]
