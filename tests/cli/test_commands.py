"""The command line: its commands, output and errors, and how little it imports."""

import csv
import io
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main
from astropy.table import Table
from typer.testing import CliRunner

import xmatch_db
from tests.servers import ROOT
from xmatch_db.cli.main import app


def commands(group=None, path=()):
    """Each command, with the words that call it, such as ("review", "list")."""
    for name, command in (group or typer.main.get_command(app)).commands.items():
        yield from commands(command, (*path, name)) if hasattr(command, "commands") else [((*path, name), command)]


def python_name(path):
    """The name of a command's Python twin: `review list` gives `review_list`, and `db url` gives `url`."""
    return path[-1] if path[0] == "db" else "_".join(path).replace("-", "_")


def test_every_command_and_flag_is_documented():
    manual = "".join(path.read_text() for path in (ROOT / "docs").rglob("*.md"))
    reference = (ROOT / "docs/reference/commands.md").read_text()
    assert [path for path, _ in commands() if f"`{' '.join(path)}" not in reference] == []
    flags = {max(each.opts, key=len) for _, command in commands() for each in command.params if each.opts[0][0] == "-"}
    assert [flag for flag in sorted(flags) if not re.search(rf"(?<![\w-]){flag}(?![\w-])", manual)] == []


def test_every_command_has_a_python_twin():
    names = {python_name(path) for path, _ in commands()}
    assert [name for name in sorted(names) if not hasattr(xmatch_db.Database, name)] == ["serve"]
    assert callable(xmatch_db.serve)


def test_every_public_name_exists():
    assert all(getattr(xmatch_db, name) for name in xmatch_db.__all__)
    with pytest.raises(AttributeError):
        _ = xmatch_db.Server


def imported_by(*arguments):
    log = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "xmatch_db", *arguments], capture_output=True, text=True
    )
    assert log.returncode == 0
    return set(re.findall(r"\| +(\w+)$", log.stderr, re.MULTILINE))


def test_quick_commands_import_nothing_heavy(db_url):
    heavy = {"astropy", "pyarrow", "numpy", "sqlalchemy", "alembic", "rich"}
    assert not imported_by("--help") & {*heavy, "psycopg"}
    assert imported_by("sql", "SELECT 1", "--db", db_url) & {*heavy, "psycopg"} == {"psycopg"}


@pytest.mark.parametrize("verb", [[], ["list"], ["csc-xmatch"], ["review"]])
def test_the_program_gives_the_help_of_the_whole_application(verb, monkeypatch):
    """The program builds only the command that is asked for."""
    monkeypatch.setenv("COLUMNS", "80")
    program = subprocess.run([sys.executable, "-m", "xmatch_db", *verb, "--help"], capture_output=True, text=True)
    whole = CliRunner().invoke(app, [*verb, "--help"], prog_name="xmatch-db", terminal_width=78)
    assert "Usage: xmatch-db" in program.stdout
    assert program.stdout == whole.stdout


def test_a_match_of_loaded_catalogues_imports_just_numpy_and_the_driver(db, db_url):
    """Each of the others would add a third or more to a small match's time."""
    sky = db.simulate(left_rows=50, right_rows=100)
    db.ingest(sky["left"], "a")
    db.ingest(sky["right"], "b")
    assert not imported_by("match", "a", "b", "--db", db_url) & {"astropy", "pyarrow", "sqlalchemy", "scipy", "mocpy"}


def test_the_demo_counts_classes_against_the_truth_and_its_query_runs(cli):
    found = json.loads(cli("demo --json").stdout)
    definite = found["classes"][0]
    assert definite["true"] > 20 * definite["false"] > 0
    assert found["crossmatch"]["true"] > 0.95 * found["crossmatch"]["matches"] > 500
    text = cli("demo").stdout
    assert text.index("xmatch-db crossmatch") < text.index("p_match") < text.index("classes")
    assert "(5 rows)" in cli(*shlex.split(re.search(r"xmatch-db (sql .*\")", text)[1])).stdout


def test_a_whole_job_from_files(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    suggested = cli("simulate --left-rows 50 --right-rows 80 --matched 1").stdout.split("Try: xmatch-db ")[1]
    assert "exists. Add --replace" in cli("simulate", code=1).stderr
    result = cli(f"{suggested} -o out.vot --json")
    assert "errors: ellipse" in result.stderr
    assert json.loads(result.stdout)["counts"]["matches"] == 50
    found, truth = Table.read("out.vot"), Table.read("sim_truth.fits")
    assert found["right_id"].tolist() == truth["right_id"].tolist()
    assert "Class " in cli("explain sim_left_sim_right 1").stdout
    assert re.search(r"alive sigmas +3.4", cli("show sim_left_sim_right").stdout)
    assert re.search(r"sim_left +catalog +50", cli("list").stdout)
    cli("drop sim_left")
    assert [each["name"] for each in json.loads(cli("--json list").stdout)] == ["sim_right", "sim_left_sim_right"]


def test_the_real_command_matches_two_files_with_nothing_before_it(folder):
    files = xmatch_db.simulate(folder, left_rows=50, right_rows=80, matched=1, format="vot")
    arguments = ["match", files["left"], files["right"], "-o", folder / "out.fits", "--db", folder / "db"]
    subprocess.run([Path(sys.executable).with_name("xmatch-db"), *arguments], check=True)
    assert Table.read(folder / "out.fits")["separation_arcsec"].quantity.to("mas").size == 50


def test_ingest_reads_stdin_and_says_what_it_chose(cli):
    result = cli("ingest - --name s --err-ellipse a,b,0 --err-level 95 --err-unit mas", stdin="ra,dec,a,b\n1,2,3,2\n")
    assert re.search(r"errors .*mas.*95%", result.stdout)


@pytest.mark.parametrize(
    ("command", "code", "message"),
    [
        ("ingest absent.csv", 1, "absent.csv"),
        ("show absent", 1, "no catalogue or run named absent"),
        ("sql 'SELECT nonsense'", 1, 'column "nonsense" does not exist'),
        ("sql 'SELECT * FROM gaia'", 1, "does not exist. A catalogue is catalogs.NAME"),
        ("sql 'SELECT 1' --format xml", 2, "--format must be one of"),
        ("match a b --radius 1", 2, "--radius goes with --method nearest"),
        ("match a b c", 2, "--method counterpart takes more"),
        ("match a b --workers 0", 2, "--workers must be a whole number above 0"),
        ("match a b --set reach_factor=1e308", 2, r"reach_factor must be a number above 0, up to 1e\+30"),
        ("match a b --method counterpart --set max_offset_arcsec=1e308", 2, r"up to 1e\+30"),
        ("match a b --method neighbour --set confidence_sigmas=1e-308", 2, "must be a number above 1e-30"),
        ("match a b --method neighbour --set density_radius_arcsec=1e-300", 2, "must be a number above 1e-30"),
        ("db stop", 2, "not an embedded server"),
    ],
)
def test_errors_are_one_line_on_stderr(cli, command, code, message):
    result = cli(command, code=code)
    assert result.stdout == ""
    assert re.fullmatch(f"Error: .*{message}.*\n", result.stderr)


def test_the_remedies_for_an_attached_table_name_attach(cli):
    cli("sql", "CREATE TABLE public.bare AS SELECT 1 AS id, 10::float8 AS ra, 5::float8 AS dec")
    cli("attach public.bare --index zones")
    assert "`attach --err COL`" in cli("match bare bare", code=1).stderr
    refusal = cli("match bare bare --point-types 6", code=1).stderr
    assert "--point-types needs" in refusal and "`attach --type COL` gives" in refusal


def test_db_works_before_and_after_the_verb(cli, new_database):
    with new_database() as other:
        name = re.search(r"dbname=(\w+)", other)[1]
        assert name not in cli("db url").stdout
        for words in (["db", "--db", other, "url"], ["db", "url", "--db", other]):
            assert name in cli(*words).stdout


QUERY = (
    """SELECT 4611686018427387905 AS id, '=1+1' AS text, -0.5 AS text, NULL, 'NaN'::float8 AS nan, E'a,"%s\\n' AS odd"""
)


def test_sql_as_csv_keeps_text_as_text(cli):
    assert list(csv.reader(io.StringIO(cli("sql", QUERY, "--format", "csv").stdout)))[1] == (
        ["4611686018427387905", "'=1+1", "-0.5", "", "nan", 'a,"%s\n']
    )


def test_sql_as_json_is_valid_and_loses_no_column(cli):
    (row,) = json.loads(cli("sql", QUERY, "--format", "json").stdout, parse_constant=pytest.fail)
    assert list(row.values()) == [4611686018427387905, "=1+1", -0.5, None, None, 'a,"%s\n']
    assert json.loads(cli("sql 'SELECT 1 WHERE false' --json").stdout) == []


def test_text_cannot_steer_the_terminal(cli):
    assert "\\x1b[2J" in cli("sql", "SELECT E'\\x1b[2J'").stdout


def test_sql_in_python_takes_parameters_and_gives_units(db):
    db.ingest({"id": [2**62 + 1], "ra": [1.0], "dec": [2.0]}, "s")
    found = db.sql("SELECT ra_deg, sum(source_id) FROM catalogs.s WHERE dec_deg = $1 GROUP BY 1", 2.0)
    assert (found["ra_deg"].unit, found["sum"].tolist()) == ("deg", [2**62 + 1])
    assert db.sql("CREATE TABLE t ()") is None


def test_psql_runs_with_its_own_arguments(db_url):
    command = [sys.executable, "-m", "xmatch_db", "psql", "--db", db_url, "-At", "-c"]
    assert subprocess.check_output([*command, "SELECT count(*) FROM xmatch.runs"], text=True) == "0\n"
    assert subprocess.run([*command, "SELECT nonsense"], capture_output=True).returncode == 1
