"""The plain text of a cell of a LaTeX table. pylatexenc converts it, once astronomy's own macros are spelled out."""

import re
from functools import cache, lru_cache
from typing import Any

# Each pattern is replaced in turn. Digits that markup parts are never joined: a footnote must not become a decimal.
_SPELLINGS = [
    (r"\\[()]", "$"),
    (
        r"\\(tablenotemark|tnote|tablefootmark|footnote(mark)?|[hv]?phantom|label|(row|cell)?color)"
        r"\s*(\[[^\]]*\]|\{[^{}]*\})+",
        "",
    ),
    (r"\\(hspace|vspace|rule)\*?(\[[^\]]*\]|\{[^{}]*\})+", " "),
    (r"\\(phn|phd|phs|nodata|dotfill|hfill)(?![a-zA-Z])|\\phm\{[^{}]*\}", " "),
    (r"\\(rm|it|bf|sc|tt|displaystyle|scriptstyle)(?![a-zA-Z])\s*|\\!", ""),
    (r"\\(?:mathrm|textrm|text|mbox|colhead|dcolhead|textbf|mathbf|textit|num|ensuremath)\s*(?=\{)", ""),
    (r"\\(?:object|objectname|[lr]lap|href\s*\{[^{}]*\})\s*(?:\[[^\]]*\])?(?=\{)", ""),
    (r"\\(textminus|textendash)(?![a-zA-Z])", "-"),
    (r"(?<=\.\d{3})\\,(?=\d)", ""),  # 150.123\,456
    (r"\\multirow\s*(\[\w\])?\{[^{}]*\}(\{[^{}]*\}|\*)", ""),
    (r"\\textsuperscript", "^"),
    (r"\\cite\w*(?:\[[^\]]*\])*\{([^{}]*)\}", r"\1"),
    # 12\fs5 is 12.5 seconds.
    *(
        (rf"\\{macro}(?![a-zA-Z])(?:\{{\}}|[\s$])*(\d*)", rf".\1{mark}")
        for macro, mark in (("fs", "s"), ("fm", "m"), ("fh", "h"), ("fdg", "°"), ("farcm", "′"), ("farcs", "″"))
    ),
    (r"\\(arcsec|arcs)(?![a-zA-Z])|\^\{*\\prime\s*\\prime\}*|''", "″"),
    (r"\\(arcmin|arcm)(?![a-zA-Z])|\^\{*\\prime\}*", "′"),
    (r"\\(arcdeg|degr|degree|deg|textdegree)(?![a-zA-Z])|\^\{*\\circ\}*", "°"),
    (r"\\(?:times|cdot)[\s$]*10[\s$]*\^(?:\{\s*([-+]?\d+)\s*\}|(\d))", r"e\1\2"),
    (r"\\(sun|odot)(?![a-zA-Z])", "sun"),
    (r"\\[,;: ]|(?<!\\)~", " "),
]
_MARKUP = re.compile(r"[\\${}~^]|''")
_MARK = (
    r"\^(?:\{+\s*((?:[a-zA-Z*†‡§⋆∗,() ]|\\(?:d?dagger|d?dag|star|ast|S))+?)\s*\}+|([a-zA-Z*]|\\(?:d?dagger|star|ast)))"
)


@cache
def _converter() -> Any:
    from pylatexenc.latex2text import LatexNodes2Text

    return LatexNodes2Text(strict_latex_spaces=True)


@lru_cache(maxsize=4096)
def plain_text(cell: str) -> str:
    r"""A cell as plain text: `$-$27\arcdeg41\farcm5` gives `-27°41.5′`, and `1.5$^{a}$` gives `1.5`."""
    if _MARKUP.search(cell):
        for pattern, spelling in _SPELLINGS:
            cell = re.sub(pattern, spelling, cell)
        cell = _without_footnote_marks(cell)
        cell = re.sub(r"(?<!\\)[${}]", "", cell) if "\\" not in cell else _converted(cell)
    cell = " ".join(cell.split())
    cell = re.sub(r"^(?:--?|[−–]) ?(?=\.?\d)", "-", re.sub(r"^\+ (?=\d)", "+", cell))
    cell = re.sub(r"(?<=\d) ?e(?=[-+]?\d+$)", "e", cell)
    return "" if cell in ("…", "⋯", "...", "---") else cell


def _without_footnote_marks(cell: str) -> str:
    """The cell without raised letters and daggers, except for the letters of an angle such as 3^h 32^m 26.9^s."""
    is_angle = re.match(r"[\s${+-]*\d+[\s$}]*\^\{*\s*[hd]\s*\}*[\s$]*\d", cell)
    return re.sub(_MARK, r"\1\2" if is_angle else " ", cell)


def _converted(cell: str) -> str:
    """The library's text for a cell. It drops a macro that it does not know, so the markup is kept where one is."""

    known = _converter().latex_context
    if any(known.get_macro_spec(name) is None for name in re.findall(r"\\([a-zA-Z]+)", cell)):
        return cell
    try:
        return _converter().latex_to_text(re.sub(r"(?<!\\)\$", "{}", cell))
    except (ValueError, TypeError, AttributeError, IndexError, KeyError, RecursionError):
        return cell
