"""Footprints from Multi-Order Coverage maps: FITS of either version, ASCII and JSON."""

import codecs
import io
import os
import re
import warnings
from pathlib import Path
from typing import Any

from xmatch_db.core.errors import InputError
from xmatch_db.core.notes import Notes
from xmatch_db.formats.readers.files import File, os_errors, plain
from xmatch_db.formats.scratch import scratch_folder
from xmatch_db.science.footprints import MAX_ORDER, Footprint

_REMEDY = "Give a spatial MOC in ICRS, as FITS, ASCII or JSON, or give the area with --area."


def read_moc(source: Any) -> Footprint:
    """The sky that a MOC file or a `mocpy.MOC` covers."""
    from mocpy import MOC

    if isinstance(source, MOC):
        origin, moc = "The MOC", source
    elif isinstance(source, str | os.PathLike):
        origin = os.fspath(source)
        try:
            moc = _parse(_content(origin))
        except (OSError, ValueError, EOFError) as error:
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
        _check_fits(content)
        return MOC.from_fits(io.BytesIO(content))
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    text = re.sub(r"(?m)^\s*#.*", "", content.decode(encoding, errors="replace")).strip()
    if any(int(order) > MAX_ORDER for order in re.findall(r'(?<!\d)(\d+)(?:/|"\s*:)', text)):
        raise ValueError(f"it has an order above {MAX_ORDER}")
    if text.startswith("{"):
        return MOC.from_string(text, format="json")
    if not re.fullmatch(r"s?\d+/[\d\s,/-]*", text):
        raise ValueError("it is not FITS, JSON, or cells written as 'order/cell cell ...'")
    return MOC.from_string(" ".join(text.removeprefix("s").replace(",", " ").split()), format="ascii")


def _check_fits(content: bytes) -> None:
    """Refuse what mocpy would misread as a footprint, or would refuse obscurely."""
    from astropy.io import fits

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with fits.open(io.BytesIO(content), lazy_load_hdus=False) as units:
            if len(units) < 2 or units[1].header.get("ORDERING") not in ("NUNIQ", "RANGE", "RANGE29"):
                raise ValueError("its first extension is not a table with ORDERING of NUNIQ or RANGE")
            header, start = units[1].header, units[1].fileinfo()["datLoc"]
    if header.get("MOCDIM", "SPACE") != "SPACE":
        raise ValueError(f"it covers {header['MOCDIM']}, not the sky alone")
    if header.get("COORDSYS", "C") != "C":
        raise ValueError(f"its COORDSYS is {header['COORDSYS']}, not C for ICRS")
    if header.get("TFIELDS") != 1:
        raise ValueError("it has several columns, as a map of probabilities does")
    if len(content) < start + header["NAXIS1"] * header["NAXIS2"]:
        raise ValueError("the file is cut short")
