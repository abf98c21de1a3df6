import re
from dataclasses import fields

import pytest

from tests.servers import ROOT
from xmatch_db import UsageError
from xmatch_db.core.options.loading import ColumnOptions
from xmatch_db.core.options.matching import MatchOptions
from xmatch_db.queue.options import OF_A_SIDE, OF_THE_MATCH, allowed


def test_every_option_has_been_judged():
    """A new option goes in an allow-list if it is safe for a stranger to give, and otherwise here."""
    withheld = {"method", "workers", "scheduler", "read_from", "tile_rows", "resume"}
    assert {each.name for each in fields(MatchOptions)} - set(OF_THE_MATCH) == withheld
    assert {each.name for each in fields(ColumnOptions)} <= set(OF_A_SIDE)


def test_the_manual_lists_them():
    row = re.search(r"\| In `options` \|(.*)", (ROOT / "docs/how-to/jobs.md").read_text())[1]
    assert set(re.findall(r"`(\w+)`", row)) == {*OF_THE_MATCH, "replace"}


def test_good_options_pass_without_their_nulls():
    good = {
        "radius": "left.r",
        "where": ["a < 1", "b > 2"],
        "within": ["t", "t", 0.5],
        "set": {"plim": 0.8},
        "false_rate": True,
        "left_options": {"preset": "gaia", "err": 0.5, "err_level": 95, "pm": "a,b", "skip_bad_rows": True},
    }
    assert allowed(good | {"find": None}) == good
    assert allowed({"join": "inner"}, also=["join"]) == {"join": "inner"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([1], "must be a JSON object"),
        ({"raduis": 1}, "Did you mean 'radius'"),
        ({"method": "nearest"}, "an argument of its own"),
        ({"replace": True}, "cannot have the option"),
        ({"left_options": "moc=x.fits"}, "must be a JSON object"),
        ({"left_options": {"left.moc": "x.fits"}}, "There is no option"),
        ({"right_options": {"--psfs": "x.fits"}}, "There is no option"),
        ({"right_options": {"psfs": "x.fits"}}, "cannot have the option"),
        ({"left_options": {"preset": "X.TOML"}}, "cannot name a file"),
        ({"left_options": {"preset": ["x.toml"]}}, "must be text"),
        ({"left_options": {"ra": 1}}, "must be text"),
        ({"false_rate": "false"}, "true or false"),
        ({"radius": True}, "a number or text"),
        ({"radius": 10**400}, "a number or text"),
        ({"where": [["a < 1"]]}, "text, or a list"),
        ({"set": {"plim": {}}}, "text, or a list"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(UsageError, match=words):
        allowed(options)
