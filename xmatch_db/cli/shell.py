"""What every command shares: --db and --json, options made from their declarations, and the terminal."""

import atexit
import functools
import gc
import inspect
import io
import json
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields
from importlib.machinery import ModuleSpec
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.models import OptionInfo

from xmatch_db.core.errors import UsageError, XmatchError
from xmatch_db.core.notes import Progress, logger
from xmatch_db.core.options import Options, flag
from xmatch_db.core.summaries import printable
from xmatch_db.core.wording import called_with, keep_verbatim

if TYPE_CHECKING:
    from xmatch_db.api.database import Database

DbOption = Annotated[
    str | None,
    typer.Option(
        "--db", metavar="URL|FOLDER", help="PostgreSQL URL, or an embedded server's folder. Default: XMATCH_DB."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")]
Name = Annotated[str, typer.Argument(metavar="NAME")]


def new_app(**settings: Any) -> typer.Typer:
    """Make a Typer application or group. Its help is plain text, since Rich would double the time that --help takes."""
    context = {"help_option_names": ["-h", "--help"], "max_content_width": 110}
    plain: dict[str, Any] = {"rich_markup_mode": None, "pretty_exceptions_enable": False, "add_completion": False}
    return typer.Typer(no_args_is_help=True, context_settings=context, **plain, **settings)


class _WithoutPandas:
    """An import hook under which `import pandas` fails, as if it were not installed."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name == "pandas" else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        raise ModuleNotFoundError("No module named 'pandas'", name=spec.name)

    exec_module = create_module


def run_app(app: typer.Typer, name: str) -> None:
    """Set up the process for a short-lived command, and run `app` as the program `name`."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that `kill` tidies up as Ctrl-C does
    # Garbage collection during imports and at exit finds little, and would take a fifth of a short command's time.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and no command has large matrices
    # Arrow imports pandas, if it is installed, just to learn that an array is none of pandas's. That takes a quarter of
    # a second. No command needs it, but Dask compares our packages with its workers'.
    if not any(each.startswith("--scheduler") for each in sys.argv):
        sys.meta_path.insert(0, _WithoutPandas())
    app(prog_name=name)


def as_whole_process(main: Callable[[], None]) -> None:
    """Run `main`, and end the process without taking Python's modules apart, which is a twentieth of a short command.

    Threads are still waited for, and every exit handler that the command registers is run.
    """
    codes: list[int] = []

    def leave() -> None:
        if codes:
            with suppress(OSError, ValueError, AttributeError):  # the usual exit deals with a stream that is gone
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(codes[0])

    atexit.register(leave)  # the first is run last
    try:
        main()
    except SystemExit as ending:
        codes += [ending.code] if isinstance(ending.code, int) else []
        raise


@dataclass
class Shell:
    """What every command receives as its first argument: the database to use, and the way to print."""

    where: str | None
    as_json: bool
    progress: Progress

    @functools.cached_property
    def db(self) -> "Database":
        """The database that --db names. The driver is imported only when a command first asks for this."""
        from xmatch_db.api.database import connect

        return connect(self.where, on_progress=self.progress)

    def report(self, summary: Any, text: str | Iterable[str]) -> None:
        """Print a command's result: `summary` as JSON if --json was given, and otherwise `text`."""
        self.print([json.dumps(summary, indent=2, default=str)] if self.as_json else text)

    def print(self, text: str | Iterable[str]) -> None:
        """Print lines to stdout, clearing any progress bar first."""
        for line in [text] if isinstance(text, str) else text:
            self.progress("", 0, None)
            sys.stdout.write(line + "\n")
        sys.stdout.flush()


def command(*declared: type[Options]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Make `function(shell, ..., **options)` a command, with --db, --json and a flag for each `declared` option.

    Of the declared options, `**options` receives only those that the user gave. The function's docstring is its --help.
    """

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        own = [each for each in inspect.signature(function).parameters.values() if each.kind != each.VAR_KEYWORD][1:]
        made = {each.name: _parameter(each) for kind in declared for each in fields(kind)}

        taken = [*(each.name for each in own if isinstance(each.annotation.__metadata__[0], OptionInfo)), *made]

        @functools.wraps(function)
        def run(context: typer.Context, db: str | None, as_json: bool, **given: Any) -> None:
            outer = context.find_root().params
            given = {name: value for name, value in given.items() if name not in made or value not in (None, False)}
            with _terminal() as progress, called_with(taken, in_python=False):
                keep_verbatim(list(given.values()))
                function(Shell(db or context.obj, as_json or outer.get("as_json", False), progress), **given)

        shared = [
            _keyword("context", typer.Context),
            _keyword("db", DbOption, None),
            _keyword("as_json", JsonOption, False),
        ]
        parameters = [*(each.replace(kind=each.KEYWORD_ONLY) for each in own), *made.values(), *shared]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


def _keyword(name: str, annotation: Any, default: Any = inspect.Parameter.empty) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _parameter(declared: Any) -> inspect.Parameter:
    """Make the Typer parameter for one field of an `Options` dataclass."""
    text, metavar = declared.metadata["help"], declared.metadata["metavar"]
    if not metavar:
        return _keyword(declared.name, Annotated[bool, typer.Option(flag(declared.name), help=text)], False)
    if declared.default is not None:
        text += f" Default: {declared.default}."
    # Values stay text: the declaration checks them, in the same words for Python and for the command line.
    kind: Any = list[str] | None if metavar.endswith("...") and "," not in metavar else str | None
    return _keyword(declared.name, Annotated[kind, typer.Option(flag(declared.name), metavar=metavar, help=text)], None)


@contextmanager
def _terminal() -> Iterator[Progress]:
    """Send notes, warnings and progress to stderr while a command runs, and turn its errors into exit codes."""
    from xmatch_db.cli.progress import Display

    display, level = Display(), logger.level
    logger.addHandler(display)
    logger.setLevel(logging.INFO)
    try:
        yield display.update
    except XmatchError as error:
        display.say("Error: " + "\n".join(map(printable, str(error).split("\n"))))
        raise typer.Exit(2 if isinstance(error, UsageError) else 1) from None
    except KeyboardInterrupt:
        display.say("Interrupted. Unfinished work was undone; `match --resume` goes on with a stopped match.")
        raise typer.Exit(130) from None
    finally:
        display.update("", 0, None)
        logger.removeHandler(display)
        logger.setLevel(level)
