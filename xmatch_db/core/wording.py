"""Spelling the options in a message as its reader can use them.

Messages are written once, with the command line's flags. On the way out, `reworded` adapts them to whoever called:

| Written | Caller | Shown |
|---|---|---|
| `--ra COL` | `xmatch-db match`, while it reads its left file | `-l ra=COL` |
| `--false-rate` | `xmatch-db show`, which does not take it | `match --false-rate` |
| `--method nearest` | Python | `method="nearest"` |

What is stored with a catalogue or a run keeps the written form, since its next reader may be another.
"""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from inspect import Parameter
from typing import Any

from xmatch_db.core.errors import XmatchError
from xmatch_db.core.methods import METHODS

VERBS: dict[str, dict[str, Parameter]] = {}
"""The parameters of each public function. `checks_keywords` fills this in."""

SIDE_FLAGS = {"left": "-l", "right": "-r"}
NOT_FOR_A_SIDE = ("tables", "name", "replace", "append", "dry_run", "index")  # -l and -r take the rest of `ingest`'s

_FOR_A_REMOTE_SIDE = ("columns", "max_rows", "timeout", "ask_by", "tap_mode")
_LIKELIEST_VERBS = ("ingest", "match", "export", "merge", "fetch")
_MESSAGE_KEYS = ("notes", "warnings", "error", "why")
_MESSAGE_KEYS_WITHIN = {"purity": ("source", "note"), "findings": ("text",)}
# A word after a flag is its value, and not the rest of the sentence, if it looks like one.
_VALUE_WORDS = (
    "(?<=join )left|none|null|largest|ignore|broaden|radial|icrs|deg|best|all|unique|unmatched|fitted|stated"
    "|(?<=unit )(?:rad|hourangle,deg)"
)
_A_NAME = r"(?:(?<=--id )|(?<=--preset )|(?<=--field ))(?!(?:must|or|and|names|gives|chooses|of|is)\b)\w+"
_VALUE = (
    rf"(?:{_A_NAME}|[A-Z]{{1,9}}\d?|\d\w*|\w+[:=]\w+|[A-Z]+@\S+?|{_VALUE_WORDS}|{'|'.join(METHODS)})"
    r"(?:[.,][A-Z\d]+)*(?![\w@=-]|\.\w)"
)
_FLAG = r"--[a-z]+(?:-[a-z]+)*|-o"
_PIECES = (
    r"""(?<!\w)(?:'[^']*'|"[^"]*")(?!\w)"""  # a user's text, as messages quote it
    r"|`(?P<code>[^`]*)`"
    rf"|(?<![^\s(])(?P<flag>{_FLAG})(?![\w-]|\.\w)(?: (?P<value>{_VALUE}))?"
)


@dataclass(frozen=True)
class _Caller:
    keywords: Collection[str]
    in_python: bool
    own_texts: set[str] = field(default_factory=set)
    role: str = ""  # of the input that is being read


_caller: ContextVar[_Caller | None] = ContextVar("caller", default=None)


def called_with(keywords: Collection[str], *, in_python: bool) -> AbstractContextManager[None]:
    """Word the messages and errors of a block for a command or function that takes `keywords`.

    Inside another such block this changes nothing, since the reader is still the outer one's.
    """
    return _worded_for(_caller.get() or _Caller(keywords, in_python))


def reading_input(role: str) -> AbstractContextManager[None]:
    """In this block, an option of `ingest` is one to give the input `role` of a match: left, right, right2..."""
    caller = _caller.get()
    return _worded_for(caller and replace(caller, role=role))


@contextmanager
def _worded_for(caller: _Caller | None) -> Iterator[None]:
    token = _caller.set(caller)
    try:
        yield
    except XmatchError as error:
        error.args = (reworded(str(error)),)
        raise
    finally:
        _caller.reset(token)


def for_input(role: str, written: str) -> str:
    """Respell an option of `ingest`, such as `--epoch X`, as one for an input of `match`: `-l epoch=X`."""
    flag, _, value = written.partition(" ")
    return _for_side(role, {_name(flag): value}, _Caller(["left_options"], in_python=False))


def keep_verbatim(given: Any) -> None:
    """Mark the text in a user's argument or file as theirs, so that no part of it is ever taken for an option."""
    if isinstance(given, os.PathLike):
        given = os.fspath(given)
    if isinstance(given, str):
        if (caller := _caller.get()) and re.search(r"(^|[\s(/])-[-o]|`", given):
            caller.own_texts.update((given, given.rpartition("/")[2] or given))
    elif type(given) in (list, tuple) and len(given) < 10_000:
        for each in given:
            keep_verbatim(each)


def reworded(message: str) -> str:
    """Return a message with its options spelt for the caller. To do so twice changes nothing more."""
    if not (caller := _caller.get()) or "-" not in message:
        return message
    own = "".join(f"{re.escape(each)}|" for each in sorted(caller.own_texts, key=len, reverse=True))
    return re.sub(own + _PIECES, lambda found: _piece(found, caller), message)


def reword_summary(summary: Any, keys: Collection[str] = _MESSAGE_KEYS) -> None:
    """Reword, in place, the messages in what a public function returns: a dict, a list of them, or a handle."""
    if isinstance(summary, list):
        for each in summary:
            reword_summary(each, keys)
    elif isinstance(summary, dict):
        keep_verbatim(summary.get("origin"))  # a stored catalogue's messages name its files
        for key in summary.keys() & keys:
            value = summary[key]
            if isinstance(value, list):
                summary[key] = [reworded(each) for each in value]
            elif isinstance(value, str):
                summary[key] = reworded(value)
        for key in summary.keys() & _MESSAGE_KEYS_WITHIN:
            reword_summary(summary[key], _MESSAGE_KEYS_WITHIN[key])
    elif isinstance(getattr(summary, "summary", None), dict):
        reword_summary(summary.summary)


def _piece(found: re.Match[str], caller: _Caller) -> str:
    if found["flag"]:
        name, value, rest = _name(found["flag"]), found["value"], ""
        if value and _is_switch(name):
            value, rest = None, f" {value}"
        spelt = _spelt({name: value}, caller)
        return found[0] if spelt is None else f"`{spelt}`{rest}"
    if not found["code"] or any(each in found["code"] for each in caller.own_texts if not re.fullmatch(_FLAG, each)):
        return found[0]
    before, *parts = re.split(rf"(?:^| )({_FLAG}|-[lr])(?= |$)", found["code"])
    flags = [(flag, value.strip() or None) for flag, value in zip(parts[::2], parts[1::2], strict=True)]
    words, spelt = before.removeprefix("xmatch-db ").split(), None
    if flags and flags[0][0] in SIDE_FLAGS.values():
        settings = dict((value or "").removesuffix("=...").partition("=")[::2] for _, value in flags)
        role = "left" if flags[0][0] == "-l" else "right"
        spelt = _for_side(role, {_name(key): value for key, value in settings.items()}, caller)
    elif flags and not words:
        spelt = _spelt({_name(flag): value for flag, value in flags}, caller)
    elif flags and caller.in_python:
        length = 2 if "_".join(words[:2]) in VERBS else 1  # as in `review decide`
        verb, options = "_".join(words[:length]), {_name(flag): value for flag, value in flags}
        if options.keys() <= VERBS.get(verb, {}).keys():
            spelt = _call(verb, words[length:], options)
    return found[0] if spelt is None else f"`{spelt}`"


def _spelt(options: Mapping[str, str | None], caller: _Caller) -> str | None:
    """Some options and their values as the caller can use them, or None if they are right as they were written."""
    if "name" in options and "keep" in caller.keywords:  # which is how `crossmatch` names a run
        options = {"keep" if name == "name" else name: value for name, value in options.items()}
        if not caller.in_python:
            return _flags(options)
    if options.keys() <= {*caller.keywords, "db"}:
        return _keywords(options) if caller.in_python else None
    for_a_side = VERBS.get("ingest", {}).keys() - NOT_FOR_A_SIDE | {*_FOR_A_REMOTE_SIDE}
    if caller.role and "left_options" in caller.keywords and options.keys() <= for_a_side:
        return _for_side(caller.role, options, caller)
    verbs = [each for each in (*_LIKELIEST_VERBS, *VERBS) if options.keys() <= VERBS.get(each, {}).keys()]
    if not verbs:
        return None
    # What a function requires is seldom a flag of its command.
    verb = min(verbs, key=lambda each: sum(VERBS[each][name].default is Parameter.empty for name in options))
    return _call(verb, [], options) if caller.in_python else f"{verb.replace('_', ' ')} {_flags(options)}"


def _name(flag: str) -> str:
    return "output" if flag == "-o" else flag.removeprefix("--").replace("-", "_")


def _is_switch(name: str) -> bool:
    name = name.rpartition(".")[2]
    return any(name in each and each[name].default is False for each in VERBS.values())


def _flags(options: Mapping[str, str | None]) -> str:
    return " ".join(f"--{name.replace('_', '-')} {value or ''}".strip() for name, value in options.items())


def _literal(name: str, value: str | None) -> str:
    """An option's value in Python. A number, or a placeholder in capitals, needs no quotes."""
    if not value:
        return "True" if _is_switch(name) else "..."
    if name == "set":
        key, _, number = value.partition("=")
        return f'{{"{key}": {number or "..."}}}'
    return value if re.fullmatch(r"[A-Z][A-Z\d]*|\d+(\.\d+)?", value) else f'"{value}"'


def _keywords(options: Mapping[str, str | None]) -> str:
    if len(options) == 1 and not any(options.values()) and not _is_switch(*options):
        return next(iter(options))
    return ", ".join(f"{name}={_literal(name, value)}" for name, value in options.items())


def _call(verb: str, arguments: list[str], options: Mapping[str, str | None]) -> str:
    given = [*(_literal("", each) for each in arguments), *(f"{k}={_literal(k, v)}" for k, v in options.items())]
    return f"{verb}({', '.join(given)})"


def _for_side(role: str, options: Mapping[str, str | None], caller: _Caller) -> str:
    side = "left" if role == "left" else "right"
    options = {("" if role == side else f"{role}.") + name: value for name, value in options.items()}
    if caller.in_python and role == "left" and "left_options" not in caller.keywords and "ra" in caller.keywords:
        return _keywords(options)  # the form of an upload takes them beside the match's
    if caller.in_python:
        items = ", ".join(f'"{name}": {_literal(name, value)}' for name, value in options.items())
        spelt = f"{side}_options={{{items}}}"
        return spelt if "left_options" in caller.keywords else f"match({spelt})"
    spelt = " ".join(
        f"{SIDE_FLAGS[side]} {name.replace('_', '-')}" + ("" if _is_switch(name) else f"={value or '...'}")
        for name, value in options.items()
    )
    return spelt if "left_options" in caller.keywords else f"match {spelt}"
