"""Each way in which a TAP service can mislead or fail ends in the whole catalogue, or in an error and no catalogue."""

import itertools
import os
import re
import signal
import time
from email.utils import formatdate

import numpy as np
import pytest
from astropy.table import Table, vstack

from tests.faults.commands import Command, until
from tests.remote import skies
from tests.remote.mock_tap import MockTap, error
from tests.remote.servers import Reply
from xmatch_db import InputError, LimitError, NotFoundError
from xmatch_db.formats.remote import addresses

RADIUS_ARCSEC = 70


@pytest.fixture
def complete(module_db, tap, stars, targets, name):
    """Fetches around the targets, and checks the catalogue against brute force."""

    def fetch(**options):
        catalog = module_db.fetch(tap.source, name, around=targets, radius=RADIUS_ARCSEC, **options)
        assert skies.stored_ids(module_db, name) == skies.ids_within(stars, targets, RADIUS_ARCSEC)
        for query in tap.queries:
            assert not re.search(r"\bTOP\b", query.adql) and query.parameters["RESPONSEFORMAT"] == "votable"
        assert not tap.jobs
        return catalog.summary

    return fetch


@pytest.fixture
def refused(module_db, tap, targets, name):
    """Fetches, and checks that this fails with some words and stores no catalogue."""

    def fetch(words, kind=InputError, source=None, **options):
        with pytest.raises(kind, match=words):
            module_db.fetch(source or tap.source, name, around=targets, radius=RADIUS_ARCSEC, **options)
        with pytest.raises(NotFoundError):
            module_db.catalog(name)

    return fetch


def cut_to(most_rows, status):
    def trap(query):
        if query.kind == "rows" and len(query.rows) >= (most := most_rows()):
            query.rows, query.last_status = query.rows[:most], status

    return trap


def at_first(times, reply, kind="rows"):
    """A trap that spoils the first few queries of one kind."""
    left = iter(range(times))
    return lambda query: reply(query) if query.kind == kind and next(left, None) is not None else None


@pytest.mark.parametrize("way", ["uploads", "cones", "boxes", "q3c"])
def test_each_way_of_asking_equals_brute_force_under_a_row_limit(way, tap, complete):
    tap.trap = cut_to(lambda: 60, "OVERFLOW")
    summary = complete(ask_by=way)
    word = {"uploads": "TAP_UPLOAD", "cones": "CONTAINS", "boxes": "BETWEEN", "q3c": "q3c_radial_query"}[way]
    assert word in tap.of_kind("rows")[0].adql
    assert way in ("uploads", "cones") or not any("CONTAINS" in query.adql for query in tap.queries)
    assert summary["row_count"] > 300 and tap.most_at_once <= 2


def test_an_overflow_below_maxrec_at_a_new_place_each_time(tap, complete):
    sizes = itertools.cycle([90, 41, 67, 55])
    tap.trap = cut_to(lambda: next(sizes), "OVERFLOW")
    complete()


def test_too_few_rows_with_the_status_ok(tap, complete):
    tap.trap = cut_to(lambda: 80, "")
    complete()


@pytest.mark.parametrize("status", ["ERROR", "OVERFLOW"])
def test_the_status_after_the_table_counts_even_if_the_rows_are_as_many(status, tap, complete):
    def spoiled(query):
        query.rows, query.last_status = [query.rows[0]] * len(query.rows), status

    tap.trap = at_first(1, spoiled)
    complete()


@pytest.mark.parametrize(
    "reply",
    [
        lambda query: query.reply(sent_share=0.5),
        lambda query: query.reply(sent_share=0.5, headers={"Content-Length": None}),
        lambda query: Reply(b"id,ra,dec,mag\n1,150,2,9\n"),
        lambda query: Reply(b"<html>Proxy error</html>", 502),
        lambda query: Reply(b""),
    ],
    ids=["broken off", "broken off unseen", "CSV", "502", "empty"],
)
def test_an_answer_that_is_no_whole_votable_is_asked_for_again(reply, tap, complete):
    tap.trap = at_first(2, reply)
    complete()


@pytest.mark.parametrize(
    ("trap", "words"),
    [
        (lambda query: query.rows.pop() and None, r"counted \d+ rows, but sent \d+ and reported no error"),
        (lambda query: query.reply(sent_share=0.9), "broke off"),
        (lambda query: Reply(b"down", 500), "HTTP 500, 'down'"),
        (lambda query: Reply(status=429), "busy .* 9 times in a row"),
        (lambda query: Reply(status=503, headers={"Retry-After": 86400}), "a wait of 86,400 s"),
    ],
)
def test_a_server_that_never_gives_a_whole_answer_is_an_error(trap, words, tap, refused):
    tap.trap = lambda query: trap(query) if query.kind == "rows" else None
    refused(words)


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured(as_date, tap, complete):
    busy = []

    def reply(query):
        busy.append(len(tap.requests))
        return Reply(status=429, headers={"Retry-After": formatdate(time.time() + 2, usegmt=True) if as_date else 1})

    tap.trap = at_first(1, reply)
    complete()
    assert tap.requests[busy[0]].at - tap.requests[busy[0] - 1].at >= 0.99


@pytest.mark.parametrize("refusal", [error("Quota exceeded", 500), error("Quota exceeded", 200), Reply(b"Quota", 413)])
def test_refused_uploads_give_way_to_cones(refusal, tap, complete):
    tap.trap = lambda query: refusal if query.has_upload else None
    assert any("asked by cones" in note and "Quota" in note for note in complete()["notes"])
    assert sum(query.has_upload for query in tap.queries) == 1


def test_a_quota_that_fills_midway(tap, complete):
    cut = cut_to(lambda: 150, "OVERFLOW")
    tap.trap = lambda query: error("Quota") if query.has_upload and len(tap.of_kind("rows")) > 2 else cut(query)
    assert any("asked by cones" in note for note in complete()["notes"])


def test_a_server_without_geometry_is_asked_by_boxes_unless_the_way_was_chosen(tap, complete, refused):
    tap.trap = lambda query: error("No function CONTAINS") if "CONTAINS" in query.adql else None
    refused("asked by cones, the server answered 'No function CONTAINS'.*ask_by", ask_by="cones")
    complete()


def test_a_query_that_times_out_goes_async_and_its_jobs_are_deleted(tap, complete):
    tap.trap = lambda query: error("Query timed out") if query.kind == "rows" and not query.is_async else None
    complete()
    assert tap.jobs_made


def test_a_silent_server_is_not_waited_for(tap, refused):
    tap.trap = lambda query: tap.stopped.wait() and None
    refused("silent for 0.05 s", timeout=0.05, tap_mode="sync")


@pytest.mark.parametrize(("phase", "words"), [("ERROR", "The disk is full"), ("ABORTED", "aborted")])
def test_failed_jobs_are_deleted(phase, words, tap, refused):
    tap.job_phase = phase
    refused(words, tap_mode="async")
    assert tap.jobs_made and not tap.jobs


def test_an_interrupted_command_deletes_its_jobs(db_url, tap):
    def trap(query):  # the probes of the density end, and the first chunk's job does not
        if query.kind == "count" and "CIRCLE('ICRS', 150, 2, 0.05" in query.adql:
            tap.job_phase = "EXECUTING"

    tap.trap = trap
    with Command(db_url, "fetch", tap.source, "--cone", "150,2,0.05", "--tap-mode", "async") as command:
        until(lambda: any(job["phase"] == "EXECUTING" for job in list(tap.jobs.values())))
        os.kill(command.pid, signal.SIGINT)
        until(lambda: not command.is_alive)
    assert not tap.jobs


def test_wrong_addresses_are_named(tap, refused):
    refused("no such table.*Check the URL and the table's name", source=tap.source + "x")
    refused("HTTP 404, 'Not here'", source=tap.source.replace("/tap#", "/other#"))


def test_too_many_rows_are_refused_before_any_is_fetched(tap, refused, complete):
    refused(r"about \d+ rows, which is more than the limit of 100.*max_rows=\d+", LimitError, max_rows=100)
    assert not tap.of_kind("rows")
    complete(max_rows=1000)


def test_a_low_estimate_does_not_get_past_the_limit(tap, refused):
    def trap(query):
        if query.kind == "count" and not query.has_upload:
            query.rows = [(0,)]

    tap.trap = trap
    refused("more rows than the limit of 100", LimitError, max_rows=100)


def test_odd_names_stay_text(module_db, serve, stars, name, monkeypatch):
    odd = ["2MASS", "_r", "size", 'a" FROM x; --', "B-V", "<b>"]
    table = Table({"RAJ2000": stars["ra"], "DEJ2000": stars["dec"], "other": stars["mag"]})
    table.add_columns([stars["id"] + at for at in range(len(odd))], names=odd)
    tap = serve(MockTap(table, '"II/246/out"'))
    monkeypatch.setattr(addresses, "VIZIER_URL", f"{tap.url}/tap")
    module_db.fetch("vizier:II/246/out", name, cone=(150, 2, 0.03), columns=odd, right_options={"id": "2MASS"})
    assert skies.stored_ids(module_db, name) == skies.ids_in_cone(stars, 150, 2, 0.03)
    (query,) = tap.of_kind("rows")
    assert 't."2MASS", t."_r", t."size", t."a"" FROM x; --", t."B-V", t."<b>" FROM "II/246/out" AS t' in query.adql
    with pytest.raises(InputError, match="no such table"):
        module_db.fetch(f"tap:{tap.url}/tap#stars; DROP TABLE stars", cone=(150, 2, 0.03))
    assert tap.queries[-1].adql == 'SELECT * FROM "stars; DROP TABLE stars"'


def test_twins_stay_and_a_table_whose_ra_is_negative_is_whole(module_db, serve, stars, targets, name):
    twins = vstack([stars, stars])
    twins["id"], twins["ra"] = np.arange(len(twins)), (twins["ra"] + 180) % 360 - 180
    tap = serve(MockTap(twins))
    tap.trap = cut_to(lambda: 120, "OVERFLOW")
    module_db.fetch(tap.source, name, around=targets, radius=RADIUS_ARCSEC)
    assert skies.stored_ids(module_db, name) == skies.ids_within(twins, targets, RADIUS_ARCSEC)


def test_positions_that_are_not_icrs_degrees_are_refused(serve, stars, refused):
    table = stars.copy()
    table["ra"], table["dec"] = np.radians(stars["ra"]), np.radians(stars["dec"])
    table["ra"].unit = table["dec"].unit = "rad"
    refused("two columns of ICRS degrees", source=serve(MockTap(table)).source)


def test_a_server_that_breaks_off_now_and_then(tap, complete):
    cut, turns = cut_to(lambda: 30, "OVERFLOW"), itertools.count()
    tap.trap = lambda query: query.reply(sent_share=0.5) if next(turns) % 7 == 6 else cut(query)
    complete()


def test_uploads_that_always_time_out_give_way_to_cones(tap, complete):
    tap.trap = lambda query: error("Query timed out") if query.has_upload else None
    assert any("asked by cones" in note for note in complete()["notes"])


def test_a_job_whose_first_answer_is_lost_is_deleted_too(tap, complete):
    honest, lost = tap.reply, iter([Reply(b"lost", 500), Reply(status=503)])
    tap.reply = lambda request: (request.method == "GET" and next(lost, None)) or honest(request)
    complete(tap_mode="async")


def test_a_server_that_takes_one_cone_a_query_with_the_rest_in_brackets(tap, complete):
    """IRSA's parser has room for one shape in a WHERE."""
    cut, grammar = cut_to(lambda: 25, "OVERFLOW"), r"1 = CONTAINS\(POINT\([^()]*\), CIRCLE\([^()]*\)\)( AND \(.*\))?"

    def trap(query):
        where = query.adql.partition(" WHERE ")[2]
        is_taken = not where or (re.fullmatch(grammar, where) and where.count("CONTAINS") == 1)
        return cut(query) if is_taken else error("Invalid or unsupported ADQL")

    tap.trap = trap
    complete(ask_by="cones")
    assert sum(query.adql.count("CONTAINS") > 1 for query in tap.queries) <= 10


def test_a_count_of_none_is_not_taken_on_trust(tap, complete):
    def none(query):
        query.rows = [(0,)]

    once = at_first(1, none, "count")
    tap.trap = lambda query: once(query) if query.has_upload else None
    complete()
