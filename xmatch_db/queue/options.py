"""The options that a job may have. Its submitter is not trusted with the worker's files, network or memory."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields
from typing import Any

from xmatch_db.core.errors import UsageError
from xmatch_db.core.options import refuse_unknown
from xmatch_db.core.options.loading import ColumnOptions, LoadOptions
from xmatch_db.core.options.matching import MatchOptions

# Both lists are spelt out, so that a new option reaches jobs only once someone has judged it safe.
OF_THE_MATCH = (
    *("radius", "min_radius", "neighbours", "within", "where", "find", "fields", "left_err", "right_err", "motion"),
    *("point_sources", "point_types", "many_to_one", "prior", "errors", "fit_astrometry", "false_rate", "set"),
    *("index", "max_pairs", "left_options", "right_options"),
)
OF_A_SIDE = (
    *("preset", "id", "ra", "dec", "spd", "position_unit", "frame", "type", "field", "epoch", "pm", "pm_err"),
    *("pm_unit", "err", "err_ellipse", "err_radec", "err_level", "err_unit", "err_systematic", "err_zero", "err_max"),
    *("err_epoch", "raw", "raw_ellipse", "raw_level", "skip_bad_rows", "area", "encoding"),
)

_METAVARS = {
    each.name: each.metadata["metavar"] for kind in (MatchOptions, ColumnOptions, LoadOptions) for each in fields(kind)
}
_ARGUMENTS = ("method", "name")


def allowed(options: Any, *, also: Collection[str] = ()) -> dict[str, Any]:
    """A job's options without those that are null, or a UsageError. `also` names more that the caller takes."""
    checked = _checked("options", options, [*OF_THE_MATCH, *also])
    for side in checked.keys() & {"left_options", "right_options"}:
        checked[side] = _checked(side, checked[side], OF_A_SIDE)
        if "." in checked[side].get("preset", ""):
            raise UsageError("A job cannot name a file, so its preset must be a survey's name, or none.")
    return checked


def _checked(what: str, options: Any, known: Sequence[str]) -> dict[str, Any]:
    if not isinstance(options, Mapping):
        raise UsageError(f"{what} must be a JSON object of names and values: got {options!r}.")
    for name in options:
        if name in _ARGUMENTS and name not in known:
            raise UsageError(f"Give {name!r} as an argument of its own, and not among the options.")
        if name not in known and name in (*_METAVARS, "output", "report", "keep"):
            raise UsageError(
                f"A job cannot have the option {name!r}. It names no file, URL or cluster, and leaves it to the "
                "worker how the work is divided."
            )
    refuse_unknown(options, known)
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - {"left_options", "right_options"}:
        _check_type(name, given[name])
    return given


def _check_type(name: str, value: Any) -> None:
    """Refuse JSON of a shape that the option's own checks do not expect, or would misread, as they would "false"."""
    metavar = _METAVARS.get(name, "X")
    if not metavar:
        is_fit, wanted = isinstance(value, bool), "true or false"
    elif metavar in ("COL", "NAME", "NAME|FILE", "NAME[:EQUINOX]") or metavar.startswith("UNIT"):
        is_fit, wanted = isinstance(value, str), "text"
    elif "," in metavar or "..." in metavar:
        parts = list(value.values()) if name == "set" and isinstance(value, dict) else value
        is_fit, wanted = all(map(_is_plain, parts if isinstance(parts, list) else [parts])), "text, or a list"
    else:
        is_fit, wanted = _is_plain(value), "a number or text"
    if not is_fit:
        raise UsageError(f"The option {name!r} must be {wanted}: got {value!r}.")


def _is_plain(value: Any) -> bool:
    return type(value) in (str, float) or (type(value) is int and abs(value) < 2**63)
