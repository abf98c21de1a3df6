"""Every option that a message names can be used by whoever reads it, and a user's own text is never reworded."""

import ast
import inspect
import logging
import re
from dataclasses import fields

import pytest

import xmatch_db
from tests.cli.test_commands import commands, python_name
from tests.servers import ROOT
from xmatch_db import Database, XmatchError
from xmatch_db.core.options.fetching import FetchOptions
from xmatch_db.core.options.sides import side_options
from xmatch_db.core.wording import called_with, reading_input, reworded

FLAGS = {" ".join(path): {flag for each in command.params for flag in each.opts} for path, command in commands()}
KEYWORDS = {
    " ".join(path): [each.name for each in command.params if each.opts[0][0] == "-"] for path, command in commands()
}
OF_A_REMOTE_SIDE = {each.name for each in fields(FetchOptions)}
FLAG = r"(?<![\w-])(?:--[a-z][a-z-]*[a-z]|-[lro])(?![\w-])"
# Modules that run other programs, or whose messages only one command can print.
NOT_SHARED = ("cli/", "web/", "store/embedded", "store/programs", "results/queries", "csc_xmatch", "core/wording")
NOT_SHARED += ("core/options/uploads", "store/uploads")  # of `serve`


def written_messages():
    """Each text in the package that names a flag, with X for whatever an f-string fills in."""
    for path in sorted((ROOT / "xmatch_db").rglob("*.py")):
        tree = ast.parse("" if any(each in str(path) for each in NOT_SHARED) else path.read_text())
        skipped = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}  # docstrings
        skipped |= {id(part) for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for part in node.values}
        for node in (each for each in ast.walk(tree) if id(each) not in skipped):
            parts = node.values if isinstance(node, ast.JoinedStr) else [node] if isinstance(node, ast.Constant) else []
            text = "".join(str(part.value) if isinstance(part, ast.Constant) else "X" for part in parts)
            if re.search(FLAG, text) and text.count("`") % 2 == 0 and "xmatch-db X" not in text:
                yield text


def unusable_flags(message, command):
    """The flags in a message that neither `command` takes, nor the command that is named with them."""
    found = []
    for place, piece in enumerate(message.split("`")):
        words = piece.removeprefix("xmatch-db ").split() if place % 2 else []
        named = next((name for name in (" ".join(words[:2]), *words[:1]) if name in FLAGS), command)
        found += [flag for flag in re.findall(FLAG, piece) if flag not in FLAGS[named]]
        for setting in re.findall(r"(?<!\S)-[lr] (?:right\d\.)?([\w-]+)", piece):
            assert "--" + setting in FLAGS["ingest"] or setting.replace("-", "_") in OF_A_REMOTE_SIDE, message
    return found


MESSAGES = list(written_messages())


@pytest.mark.parametrize("role", ["", "left", "right2"])
def test_any_message_names_only_flags_that_its_command_takes(role):
    assert len(MESSAGES) > 150
    faults = set()
    for command, keywords in KEYWORDS.items():
        with called_with(keywords, in_python=False), reading_input("left" if role and command == "group" else role):
            for message in MESSAGES:
                shown = reworded(message)
                faults |= {(flag, message) for flag in unusable_flags(shown, command)}
                assert reworded(shown) == shown
    assert not faults, "\n".join(map(str, sorted(faults)))


def test_in_python_any_message_names_keywords_that_exist():
    taken = {
        name: inspect.signature(verb).parameters for name, verb in inspect.getmembers(Database, inspect.isfunction)
    }
    faults = set()
    for verb in {python_name(path) for path, _ in commands()} - {"serve"}:
        with called_with(taken[verb], in_python=True), reading_input("left"):
            for message in MESSAGES:
                shown = reworded(message)
                faults |= {(flag, message) for flag in re.findall(FLAG, shown) if flag != "--json"}
                for called, arguments in re.findall(r"`(?:(\w+)\()?([^`]*\w=[^`]*)`", shown):
                    names = re.findall(r"(?:^|, )([a-z_]+)=", arguments) if arguments not in message else []
                    faults |= {(name, message) for name in names if name not in taken[called or verb]}
    assert not faults, "\n".join(map(str, sorted(faults)))


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "good.csv").write_text("ra,dec\n10,0\n")
    (tmp_path / "bad.csv").write_text("ra,dec\n10,0\n10,95\n")
    (tmp_path / "odd.csv").write_text("p,q\n10,0\n")


def test_the_remedies_that_match_gives_work(cli, files):
    line = "match odd.csv bad.csv --method nearest --radius 1"
    refusal = cli(line, code=1).stderr
    assert "`-l ra=...` and `-l dec=...`" in refusal and unusable_flags(refusal, "match") == []
    assert "`-r skip-bad-rows` loads the rest" in cli(f"{line} -l ra=p -l dec=q", code=1).stderr
    assert "1 matches" in cli(f"{line} -l ra=p -l dec=q -r skip-bad-rows").stdout
    shown = cli("show odd_bad").stdout
    assert "`match -l epoch=X`" in shown and "`match --false-rate`" in shown and unusable_flags(shown, "show") == []


def test_python_is_told_of_keywords(db, files, caplog):
    with pytest.raises(XmatchError, match=re.escape('`right_options={"skip_bad_rows": True}` loads the rest')):
        db.match("good.csv", "bad.csv", method="nearest", radius=1)
    with pytest.raises(XmatchError, match=r'`left_err=ARCSEC`.*`left_options={"err": COL}`.*`method="nearest"`'):
        db.match("good.csv", "good.csv")
    with caplog.at_level(logging.INFO, "xmatch_db"):
        run = db.match("good.csv", "good.csv", method="nearest", radius=1, motion="ignore")
    for text in (caplog.text, str(run.summary["notes"]), str(db.show(run.name)["purity"])):
        assert "`" in text and not re.search(FLAG, text)


def refusal(function, *arguments, **keywords):
    with pytest.raises(XmatchError) as raised:
        function(*arguments, **keywords)
    return str(raised.value)


@pytest.mark.parametrize("text", ["--force", "a --ra b", "`--id none`", "x -o y"])
def test_a_user_s_own_text_stays_as_it_is(db, cli, tmp_path, text):
    path = tmp_path / f"{text} .csv"
    path.write_text(f"{text},q\n1,2\n")
    for message in (cli("match", path, path, code=1).stderr, refusal(db.ingest, path)):
        assert message.count(text) == 2, message  # in the file's name, and in the list of its columns
    path.write_text(f"ra,dec\n1,2\n{text},3\n")
    assert repr(text) in refusal(db.ingest, path)
    path.write_text(f"id,ra,dec\n{text},1,2\n{text},3,4\n")
    assert f"the id {text} is" in refusal(db.ingest, path, id="id")
    assert repr(text) in refusal(xmatch_db.simulate, area=text)


def test_a_stored_catalogue_s_file_keeps_its_name(db, tmp_path):
    path = tmp_path / "a --ra b.csv"
    path.write_text("ra,dec,err\n1,2,3\n")
    db.ingest(path, "odd")
    assert path.name in db.show("odd")["warnings"][0]


def test_a_side_s_options_may_be_text_or_a_dict():
    from_text = side_options(["err=r95", "err-level=95"], ["--epoch=2016", "right2.skip-bad-rows"], 3)
    assert [each.given() for each in from_text] == [
        {"err": "r95", "err_level": "95"},
        {"epoch": "2016"},
        {"skip_bad_rows": True},
    ]
    assert (
        side_options({"err": "r95", "err_level": 95}, {"epoch": "2016", "right2.skip_bad_rows": True}, 3) == from_text
    )
