"""Each public function's signature, its docstring and its command list the same options."""

import inspect
import re
import subprocess
import sys
from dataclasses import asdict, fields

import pytest

import xmatch_db
from tests.api.reference import entries, public_objects, sections
from tests.cli.test_commands import commands, python_name
from tests.servers import ROOT
from xmatch_db import Database, UsageError
from xmatch_db.core.options import Options
from xmatch_db.core.options.crossmatch import CrossmatchOptions
from xmatch_db.core.options.uploads import UploadLimits
from xmatch_db.science.masters.settings import ListSettings
from xmatch_db.web.options import Limits

FUNCTIONS = {name: value for name, value in public_objects() if inspect.isfunction(value)}
VERBS = {name: value for name, value in FUNCTIONS.items() if not value.__module__.startswith("xmatch_db.science")}
COMMANDS = {python_name(path): command for path, command in commands()}

# Where a command and its function are meant to differ.
ONLY_IN_THE_COMMAND = {"sql": {"format"}, "csc_xmatch": {"usage"}}
ONLY_IN_PYTHON = {"sql": {"parameters"}, "serve": {"db", "on_ready"}}
PYTHON_NAMES = {"files": "tables", "file": "table", "with_decided": "all"}
PYTHON_DEFAULTS = {("match", "fit_astrometry"): None, ("simulate", "output"): None, ("csc_xmatch", "input"): None}


def parameters(function):
    return {name: each for name, each in inspect.signature(function).parameters.items() if name != "self"}


def python_default(option):
    """The default that a command's option should have in Python."""
    for group in (*Options.__subclasses__(), CrossmatchOptions):
        for each in fields(group):
            if each.name == option.name and (getattr(option, "help", None) or "").startswith(each.metadata["help"]):
                # A list's setting that is not given takes the list's own value, so None must stand for it.
                return None if group is ListSettings else each.default
    return option.default


def test_match_shows_its_options():
    assert {"method", "radius", "prior"} < inspect.signature(Database.match).parameters.keys()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_is_named_typed_and_explained(name):
    declared, docstring = parameters(FUNCTIONS[name]), sections(FUNCTIONS[name])
    assert [
        key for key, each in declared.items() if each.kind == each.VAR_KEYWORD or each.annotation is each.empty
    ] == []
    explained = [each.lstrip("*") for names, text in entries(docstring.get("Args", "")) for each in names if text]
    assert sorted(explained) == sorted(declared)
    assert docstring[""] and name.rpartition(".")[2] + "(" in docstring["Example"]


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_and_its_function_have_the_same_options_and_defaults(name):
    declared = parameters(getattr(Database, name, None) or getattr(xmatch_db, name))
    options = {
        PYTHON_NAMES.get(each.name, each.name): each
        for each in COMMANDS[name].params
        if each.name not in {"db", "as_json", *ONLY_IN_THE_COMMAND.get(name, ())}
    }
    assert options.keys() == declared.keys() - ONLY_IN_PYTHON.get(name, set())
    for key, option in options.items():
        default = declared[key].default
        if declared[key].kind != inspect.Parameter.VAR_POSITIONAL:
            assert option.required == (default is inspect.Parameter.empty), key
        if default not in (inspect.Parameter.empty, ()):
            assert str(default) == str(PYTHON_DEFAULTS.get((name, key), python_default(option))), key


def test_create_app_has_the_limits_of_serve():
    assert {key: each.default for key, each in parameters(xmatch_db.create_app).items() if key != "db"} == asdict(
        Limits()
    ) | asdict(UploadLimits())


@pytest.mark.parametrize("handle", [xmatch_db.Catalog, xmatch_db.Run])
def test_a_handle_has_the_keywords_of_the_verb_that_it_calls(handle):
    def keywords(function):
        return [each for each in parameters(function).values() if each.kind == each.KEYWORD_ONLY]

    for name, method in inspect.getmembers(handle, inspect.isfunction):
        assert name.startswith("_") or keywords(method) == keywords(getattr(Database, name)), name


def test_merge_states_the_defaults_of_a_new_list():
    explained = {names[0]: text for names, text in entries(sections(Database.merge)["Args"])}
    stated = {each.name: re.search(r"Default: (\S+)\.$", explained[each.name]) for each in fields(ListSettings)}
    assert {key for key, found in stated.items() if found} == {k for k, v in asdict(ListSettings()).items() if v}
    assert ListSettings.parse({key: found[1] for key, found in stated.items() if found}) == ListSettings()


@pytest.mark.parametrize("name", [name for name, function in VERBS.items() if parameters(function)])
def test_a_misspelt_keyword_is_refused_with_a_hint(name):
    last = [key for key, each in parameters(VERBS[name]).items() if each.kind != each.VAR_POSITIONAL][-1]
    with pytest.raises(UsageError, match=f"There is no option '{last}x'. Did you mean '{last}'"):
        VERBS[name](**{f"{last}x": 1})


def test_any_option_may_be_none_or_text(db):
    def nones(function):
        return {key: None for key, each in parameters(function).items() if each.kind == each.KEYWORD_ONLY}

    sky = db.simulate(**nones(db.simulate) | {"left_rows": "20", "right_rows": "30", "matched": "1"})
    left = db.ingest(sky["left"], "a", **nones(db.ingest) | {"area": "0.4"})
    assert db.match(left, sky["right"], **nones(db.match) | {"tile_rows": "10"}).counts["matches"] == 20


def test_mypy_knows_the_keywords_and_the_results(tmp_path):
    program = tmp_path / "program.py"
    program.write_text(
        "import xmatch_db\n"
        "db = xmatch_db.connect()\n"
        "count: int = db.match('a', db.ingest('b.fits', err=1), method='nearest', radius=2).counts['matches']\n"
        "db.match('a', 'b', radiu=2)\n"
        "db.run('a').export('a.fits', joim='left')\n"
        "db.simulate(sead=1)\n"
        "db.match('a', 'b').row_count\n"
    )
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", program]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    errors = re.findall(r"program.py:(\d+): error: .*\[(.*)\]", printed)
    assert errors == [("4", "call-arg"), ("5", "call-arg"), ("6", "call-arg"), ("7", "attr-defined")], printed
