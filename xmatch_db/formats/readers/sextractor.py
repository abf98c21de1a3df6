"""What SExtractor says about its catalogues: the numbered list above a text one, and the image header in LDAC.

The rows are left to `delimited` and `fits`. Astropy's reader refuses the whole file for one short row.
"""

import re
from collections.abc import Sequence

from xmatch_db.core.columns import Column
from xmatch_db.formats.readers.files import File
from xmatch_db.formats.readers.frames import declared_frame
from xmatch_db.formats.readers.layout import Layout, names_positions
from xmatch_db.formats.readers.lines import lines
from xmatch_db.formats.readers.typed import described
from xmatch_db.formats.source import Frame

_ITEM = re.compile(r"\s*#\s*(?i:col(?:umn)?\s*)?(\d{1,4})[:.)]?\s+([A-Za-z][^\s\[]*)\s*(.*?)\s*(?:\[([^\[]*)\])?\s*")
_IN_IMAGE_FRAME = re.compile(r"[XY]\w*_WORLD|(ALPHA|DELTA)\w*_SKY")


def listed_columns(file: File, layout: Layout) -> list[Column]:
    """The columns that the comments above the rows list, or none if they hold no such list.

    The list has a line such as `#   2 X_WORLD  Barycenter position  [deg]` for each column, and skips the later items
    of a vector. Catalogues in the same style may have other comments first, and names in lower case.
    """
    listed: dict[int, Column] = {}
    is_first = False
    for at, line in enumerate(lines(file)):
        if item := _ITEM.fullmatch(line.text):
            listed[int(item[1])] = described(Column(item[2]), item[4], item[3])
            is_first |= at == 0
        elif listed or line.start >= layout.start:
            break
    names, width = [column.name for column in listed.values()], len(layout.names)
    if len(listed) < 2 or min(listed) != 1 or max(listed) > width:
        return []
    if not (is_first and all(name[0].isupper() for name in names)):
        # Numbered remarks are no columns, and a row of names comes before such a list.
        is_list = all(map(str.isupper, names)) or (len(listed) == width and names_positions(names))
        if not is_list or (names_positions(layout.names) and not layout.names[0].isdecimal()):
            return []
    columns = []
    for number in range(1, width + 1):
        first = max(start for start in listed if start <= number)
        vector = listed[first]
        columns.append(listed.get(number) or Column(f"{vector.name}_{number - first}", unit=vector.unit))
    return columns


def ldac_frames(columns: Sequence[Column], image_header: bytes) -> dict[int, Frame]:
    """The frames of the columns that are in the image's own system, such as `X_WORLD`, by their places."""

    def value(keyword: bytes) -> str:
        found = re.search(rb"(?:%s) *= *'?([\w.+-]+)" % keyword, image_header)
        return found[1].decode() if found else ""

    axis, equinox = value(b"CTYPE1"), value(b"EQUINOX")
    if axis.startswith("RA--"):
        year = float(equinox) if re.fullmatch(r"\d\.\d+E\+0*3|\d{4}(\.\d*)?", equinox) else None
        frame = declared_frame(value(b"RADESYS|RADECSYS"), year)
    else:
        frame = declared_frame("galactic" if axis.startswith("GLON") else axis and "other")
    return {at: frame for at, column in enumerate(columns) if frame and _IN_IMAGE_FRAME.fullmatch(column.name)}
