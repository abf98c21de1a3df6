"""`-l` and `-r`: the options of `ingest`, given to one input of a match."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from xmatch_db.core.errors import UsageError
from xmatch_db.core.methods import roles
from xmatch_db.core.options import choice, refuse_unknown
from xmatch_db.core.options.fetching import FetchOptions
from xmatch_db.core.options.loading import ColumnOptions, LoadOptions
from xmatch_db.core.wording import NOT_FOR_A_SIDE, keep_verbatim, reading_input

Settings = Mapping[str, Any] | Sequence[str] | str | None
"""Options by name: a dict, or texts of the form `KEY=VALUE`."""

_COLUMN_OPTIONS = [each.name for each in fields(ColumnOptions)]
_FETCH_OPTIONS = [each.name for each in fields(FetchOptions)]
_LOAD_OPTIONS = [each.name for each in fields(LoadOptions) if each.name not in NOT_FOR_A_SIDE]


@dataclass(frozen=True)
class SideOptions:
    """How to read and store one input."""

    columns: ColumnOptions = field(default_factory=ColumnOptions)
    load: LoadOptions = field(default_factory=LoadOptions)
    fetch: FetchOptions = field(default_factory=FetchOptions)  # only for a remote source

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults, by name."""
        return self.columns.given() | self.load.given() | self.fetch.given()


def side_options(left: Settings, right: Settings, inputs: int) -> list[SideOptions]:
    """The options of each of so many inputs. One of `right` is for a further input if its key is like `right2.err`."""
    by_role: dict[str, dict[str, Any]] = {role: {} for role in roles(inputs)}
    for side, settings in (("left", left), ("right", right)):
        for key, value in _items(side, settings):
            role, _, name = key.strip().lstrip("-").replace("-", "_").rpartition(".")
            if role and (role not in by_role or not role.startswith(side)):
                raise UsageError(f"The {side} option {key!r} is for {role}, and no {side} input has that name.")
            by_role[role or side][name] = value
    return [_parsed(role, given) for role, given in by_role.items()]


def _items(side: str, settings: Settings) -> list[tuple[str, Any]]:
    if isinstance(settings, Mapping):
        keep_verbatim(list(settings.values()))
        return [(str(key), value) for key, value in settings.items()]
    texts = settings if isinstance(settings, list | tuple) else [] if settings is None else [settings]
    items = [str(each).partition("=") for each in texts]
    for key, equals, _ in items:
        if not equals and not key.replace("_", "-").endswith("skip-bad-rows"):
            raise UsageError(f"Write each {side} option as KEY=VALUE, such as err=0.5: got {key!r}.")
    return [(key, value if equals else True) for key, equals, value in items]


def _parsed(role: str, given: dict[str, Any]) -> SideOptions:
    with reading_input(role):
        refuse_unknown(given, [*_COLUMN_OPTIONS, *_LOAD_OPTIONS, *_FETCH_OPTIONS])
        if given.get("skip_bad_rows") is not None:
            given["skip_bad_rows"] = choice("--skip-bad-rows", given["skip_bad_rows"], ("true", "false")) == "true"
        return SideOptions(
            ColumnOptions.parse({name: value for name, value in given.items() if name in _COLUMN_OPTIONS}),
            LoadOptions.parse({name: value for name, value in given.items() if name in _LOAD_OPTIONS}),
            FetchOptions.parse({name: value for name, value in given.items() if name in _FETCH_OPTIONS}),
        )
