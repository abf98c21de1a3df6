"""Footprints from Multi-Order Coverage maps: FITS of either version, ASCII and JSON.

The footprint of a space-time MOC is the sky that it covers at any time.
"""

import codecs
import io
import json
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.readers.files import File, os_errors, plain
from xmatch_db.formats.scratch import scratch_folder
from xmatch_db.science.arrays import Integers
from xmatch_db.science.footprints import MAX_ORDER, Footprint

_KEYWORDS = ("ORDERING", "MOCDIM", "MOC", "COORDSYS", "TFIELDS", "TFORM1", "NAXIS1", "NAXIS2")
_CELLS = 12 * 4**MAX_ORDER
_REMEDY = "Give a MOC of the sky in ICRS, as FITS, ASCII or JSON, or give the area with --area."


def read_moc(source: Any) -> Footprint:
    """The sky that a MOC file or a `mocpy.MOC` or `mocpy.STMOC` covers."""
    from mocpy import MOC, STMOC

    if isinstance(source, MOC):
        origin, moc = "The MOC", source
    elif isinstance(source, STMOC):
        origin, moc = "The MOC", _parse(source.to_string(format="ascii").encode())
    elif isinstance(source, str | os.PathLike):
        origin = os.fspath(source)
        try:
            moc = _parse(_content(origin))
        except (OSError, ValueError, EOFError, RecursionError) as error:
            raise InputError(f"{origin} cannot be read as a MOC: {str(error).rstrip('.')}. {_REMEDY}") from error
    else:
        raise InputError(f"A {type(source).__name__} is not a MOC. Give a file's path or a mocpy.MOC.")
    footprint = Footprint.from_moc(moc)
    if not len(footprint.ranges):
        raise InputError(f"{origin} covers no sky. {_REMEDY}")
    return footprint


def _content(origin: str) -> bytes:
    # mocpy gets bytes only: it would fetch any name that is not a file.
    if re.match(r"\w+://", origin):
        raise InputError(f"{origin} is a URL. Download the MOC, and give the file.")
    with os_errors(f"The MOC {origin}"), scratch_folder() as scratch:
        return plain(File(Path(origin).expanduser(), origin, scratch, Notes())).path.read_bytes()


def _parse(content: bytes) -> Any:
    from mocpy import MOC

    if content.startswith(b"SIMPLE"):
        return _from_fits(content)
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    text = re.sub(r"(?m)^\s*#.*", "", content.decode(encoding, errors="replace")).strip()
    if text.startswith("["):  # each entry has a time, t, and the sky covered then, s
        entries = json.loads(text)
        if not all(isinstance(entry, dict) and "s" in entry for entry in entries):
            raise ValueError("it is a JSON list, but not of times and their cells")
        parts = [json.dumps(entry["s"]) for entry in entries]
    else:
        parts = re.findall(r"s([^t]*)", text) if re.match(r"t\d+/[^s]*s", text) else [text]
    ranges = [_from_text(part.strip()).to_depth29_ranges.reshape(-1, 2) for part in parts]
    return MOC.from_depth29_ranges(MAX_ORDER, np.concatenate(ranges)) if sum(map(len, ranges)) else MOC.new_empty(0)


def _from_text(text: str) -> Any:
    from mocpy import MOC

    if any(int(order) > MAX_ORDER for order in re.findall(r'(?<!\d)(\d+)(?:/|"\s*:)', text)):
        raise ValueError(f"it has an order above {MAX_ORDER}")
    if text.startswith("{"):
        return MOC.from_string(text, format="json")
    if not re.fullmatch(r"s?\d+/[\d\s,/-]*", text):
        raise ValueError("it is not FITS, JSON, or cells written as 'order/cell cell ...'")
    return MOC.from_string(" ".join(text.removeprefix("s").replace(",", " ").split()), format="ascii")


def _from_fits(content: bytes) -> Any:
    """The MOC in a FITS file's cells. mocpy's own reader insists on keywords that old files lack, such as MOCORDER."""
    from mocpy import MOC

    values, is_ranges = _fits_values(content)
    if is_ranges:
        ranges = values[: len(values) // 2 * 2].reshape(-1, 2)
        ranges = ranges[(ranges >= 0).all(axis=1)]  # a space-time MOC marks its times by their highest bit
        is_sound = len(values) % 2 == 0 and (ranges[:, 0] <= ranges[:, 1]).all() and (ranges <= _CELLS).all()
    else:
        # A cell's number at order k is its UNIQ less 4^(k+1).
        firsts = 4 << (2 * np.arange(MAX_ORDER + 1))
        orders = np.searchsorted(firsts, values, side="right") - 1
        cells, shifts = values - firsts[orders], 2 * (MAX_ORDER - orders.clip(0))
        ranges = np.c_[cells << shifts, (cells + 1) << shifts]
        is_sound = (values >= 4).all() and (cells < _CELLS).all()
    if not is_sound:
        raise ValueError("it has cells that are not on the sky")
    return MOC.from_depth29_ranges(MAX_ORDER, ranges.astype(np.uint64)) if len(ranges) else MOC.new_empty(0)


def _fits_values(content: bytes) -> tuple[Integers, bool]:
    """The numbers in a FITS MOC, and whether they are the ends of ranges at order 29 rather than UNIQ numbers."""
    header, start = _first_extension(content)
    if header.get("ORDERING") not in ("NUNIQ", "RANGE", "RANGE29"):
        raise ValueError("its first extension is not a table with ORDERING of NUNIQ or RANGE")
    is_ranges, dimensions = header["ORDERING"] != "NUNIQ", header.get("MOCDIM", header.get("MOC", "SPACE"))
    if dimensions not in ("SPACE", "TIME.SPACE"):
        raise ValueError(f"it covers {dimensions}, not the sky")
    if header.get("COORDSYS", "C") != "C":
        raise ValueError(f"its COORDSYS is {header['COORDSYS']}, not C for ICRS")
    if header.get("TFIELDS") != 1:
        raise ValueError("it has several columns, as a map of probabilities does")
    size = header.get("NAXIS1", 0)
    if not re.fullmatch(r"1?[IJK]", str(header.get("TFORM1"))) or size not in (2, 4, 8):
        raise ValueError("its column does not hold one whole number in each row")
    if len(content) < start + size * header["NAXIS2"]:
        raise ValueError("the file is cut short")
    values = np.frombuffer(content, f">i{size}", header["NAXIS2"], start).astype(np.int64)
    if is_ranges and size < 8:  # shorter numbers count the cells of a coarser order: 13 for 32 bits, 5 for 16
        values <<= 64 - 8 * size
    return values, is_ranges


def _first_extension(content: bytes) -> tuple[dict[str, Any], int]:
    """The keywords that matter in a FITS file's first extension, if it has one, and the byte offset of its data."""
    from astropy.io import fits

    try:
        with warnings.catch_warnings(action="ignore"), fits.open(io.BytesIO(content), lazy_load_hdus=False) as units:
            if len(units) < 2:
                return {}, 0
            header = units[1].header
            return {key: header[key] for key in _KEYWORDS if key in header}, units[1].fileinfo()["datLoc"]
    except (fits.VerifyError, AttributeError, KeyError, TypeError):
        raise ValueError("its FITS headers are damaged") from None
