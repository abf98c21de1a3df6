"""Text in any encoding, as a UTF-8 file without a byte-order mark."""

import codecs
import re
from collections.abc import Iterator

from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.formats.readers.files import File, UnknownFormatError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Western text has its accents one or two at a time; Cyrillic, Greek and East Asian text come in runs.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]")
_REMEDY = "Name its encoding with --encoding (such as cp1252, cp1251 or shift_jis), or save it as UTF-8."


def check_encoding(encoding: str | None) -> None:
    """Raise `UsageError` if `--encoding` names no text encoding that Python knows."""
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, UnicodeError):
        raise UsageError(f"--encoding {encoding} is not a known encoding. Try utf-8, utf-16 or cp1252.") from None


def as_utf8(file: File, encoding: str | None) -> File:
    """The file itself if it is plain UTF-8, or else a scratch copy in UTF-8.

    A byte-order mark overrules `encoding`. With neither, the encoding is told from the content.
    """
    start = file.start()
    encoding = _marked(start) or encoding or _unmarked_utf16(start) or _declared(start)
    if encoding is None:
        if _is_utf8(file):
            return file
        encoding = _western_code_page(file)
    copy = file.temporary()
    with copy.path.open("wb") as target:
        try:
            for text in _decoded(file, encoding):
                target.write(text.encode())
        except UnicodeError:
            raise InputError(f"{file.origin} is not valid {encoding} text. {_REMEDY}") from None
    return copy


def _marked(start: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)


def _unmarked_utf16(start: bytes) -> str | None:
    for name, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.05 * len(low):
            return name
    return None


def _declared(start: bytes) -> str | None:
    """The encoding that an XML file declares.

    A declaration that can be read as ASCII is not in UTF-16, whatever it says, so any UTF is ignored.
    """
    found = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']((?!utf)[\w-]+)""", start, re.IGNORECASE)
    return found[1].decode() if found and _is_known(found[1].decode()) else None


def _is_known(encoding: str) -> bool:
    try:
        check_encoding(encoding)
    except UsageError:
        return False
    return True


def _decoded(file: File, encoding: str) -> Iterator[str]:
    for text in codecs.iterdecode(file.chunks(), encoding):
        if "\0" in text:
            raise _not_text(file)
        yield text


def _not_text(file: File) -> InputError:
    return UnknownFormatError(f"{file.origin} is not a table in a known format: it holds binary data, or is damaged.")


def _is_utf8(file: File) -> bool:
    try:
        for _ in _decoded(file, "utf-8"):
            pass
    except UnicodeError:
        return False
    return True


def _western_code_page(file: File) -> str:
    """The encoding to assume for a file that is not UTF-8.

    No code page can be proved, so Windows-1252 is taken only where it is plausible, and with a warning.
    """
    example = ""
    lines_before = 0
    for chunk in file.chunks():
        if b"\0" in chunk:
            raise _not_text(file)
        if foreign := _NOT_WESTERN.search(chunk):
            line = lines_before + chunk.count(b"\n", 0, foreign.start()) + 1
            raise InputError(f"{file.origin} is not UTF-8, and the encoding of line {line:,} is unclear. {_REMEDY}")
        if not example and (word := re.search(rb"\w{0,20}[\x80-\xff][\w\x80-\xff]{0,20}", chunk)):
            line = lines_before + chunk.count(b"\n", 0, word.start()) + 1
            example = f"line {line:,} has {word[0].decode('cp1252')!r}"
        lines_before += chunk.count(b"\n")
    file.notes.warn(
        f"{file.origin} is not UTF-8 and was read as Windows-1252, so that {example}. "
        "If that is wrong, name the encoding with --encoding."
    )
    return "cp1252"
