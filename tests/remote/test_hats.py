"""Fetching from a HATS tree over HTTP and S3."""

import astropy.units as u
import numpy as np
import pytest
from cdshealpix.nested import cone_search
from mocpy import MOC

from tests.remote import skies
from tests.remote.mock_hats import MockHats, cells, tree
from tests.remote.servers import Reply
from xmatch_db import InputError, NotFoundError

RADIUS_ARCSEC = 20


@pytest.fixture(scope="module")
def stars():
    return skies.survey(skies.everywhere(2, 5000, 0.3))


@pytest.fixture(scope="module")
def targets():
    return skies.everywhere(12, 3, 0.1)


@pytest.fixture
def complete(module_db, stars, targets, name):
    def fetch(source):
        module_db.fetch(source, name, around=targets, radius=RADIUS_ARCSEC)
        assert skies.stored_ids(module_db, name) == skies.ids_within(stars, targets, RADIUS_ARCSEC) != []

    return fetch


def touched(partitions, targets, radius_arcsec):
    """The partitions that any target's cone touches, by cdshealpix's own cone search."""
    found = set()
    for where in skies.coordinates(targets):
        pixels = cone_search(where.ra, where.dec, radius_arcsec * u.arcsec, 20, flat=True)[0].astype(np.int64)
        found |= {(order, pixel) for order, pixel in partitions if (pixels >> 2 * (20 - order) == pixel).any()}
    return found


@pytest.mark.parametrize("honours_ranges", [True, False])
@pytest.mark.parametrize("in_folders", [False, True])
def test_only_the_partitions_that_are_needed_are_read(honours_ranges, in_folders, serve, stars, targets, complete):
    files, partitions = tree(stars, in_folders=in_folders)
    hats = serve(MockHats(files, honours_ranges=honours_ranges))
    complete(hats.source)
    assert hats.partitions_read == touched(partitions, targets, RADIUS_ARCSEC)
    assert len(hats.partitions_read) < len(partitions) / 3
    downloads = [each.path for each in hats.requests if each.method == "GET" and each.path.endswith(".parquet")]
    assert len(downloads) == len(set(downloads))


@pytest.mark.parametrize("honours_ranges", [True, False])
def test_only_some_row_groups_and_columns_of_a_large_partition_are_read(honours_ranges, module_db, serve, name):
    stars = skies.survey(skies.scattered(3, 60_000, (45, 20), 1.0))
    stars["unwanted"] = np.random.default_rng(0).uniform(size=len(stars))
    files, partitions = tree(stars, most_rows=len(stars), group_rows=2000)
    hats = serve(MockHats(files, honours_ranges=honours_ranges))
    catalog = module_db.fetch(hats.source, name, cone=(45, 20.5, 0.05), columns="mag")
    assert skies.stored_ids(module_db, name) == skies.ids_in_cone(stars, 45, 20.5, 0.05)
    assert [each["name"] for each in catalog.summary["columns"]] == ["source_id", "ra_deg", "dec_deg", "mag"]
    share = hats.parquet_bytes_sent / sum(len(files[path]) for path in files if path.endswith(".parquet"))
    assert len(partitions) == 1 and (share < 0.2 if honours_ranges else share == 1)


def test_a_moc_reads_no_neighbouring_partition(module_db, serve, stars, name):
    files, partitions = tree(stars)
    hats, (order, pixel) = serve(MockHats(files)), partitions[len(partitions) // 2]
    module_db.fetch(hats.source, name, moc=MOC.from_string(f"{order}/{pixel}"))
    assert skies.stored_ids(module_db, name) == stars["id"][cells(stars) >> 2 * (29 - order) == pixel].tolist()
    assert hats.partitions_read == {(order, pixel)}


@pytest.mark.parametrize("in_folders", [False, True])
def test_s3_is_read_anonymously(in_folders, serve, stars, complete, monkeypatch, tmp_path):
    hats = serve(MockHats(tree(stars, in_folders=in_folders)[0]))
    for variable in ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "AWS_EC2_METADATA_SERVICE_ENDPOINT"):
        monkeypatch.setenv(variable, hats.url)  # so that any look-up would come here, and show
    for variable in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(variable, str(tmp_path / "none"))
    monkeypatch.delenv("AWS_PROFILE", raising=False)
    complete("hats:s3://survey")
    assert all(each.path.startswith("/survey") and "Authorization" not in each.headers for each in hats.requests)


@pytest.mark.parametrize(
    "spoiled",
    [
        lambda reply: Reply(reply.body, reply.status, reply.headers, sent_share=0.5),
        lambda reply: Reply(reply.body[:-20], reply.status, reply.headers),
        lambda reply: Reply(status=503, headers={"Retry-After": 0}),
        lambda reply: Reply(status=500),
    ],
    ids=["broken off", "short", "busy", "500"],
)
@pytest.mark.parametrize("honours_ranges", [True, False])
def test_a_download_that_fails_once_is_repeated(spoiled, honours_ranges, serve, stars, complete):
    hats, seen = serve(MockHats(tree(stars)[0], honours_ranges=honours_ranges)), set()

    def trap(request, reply):
        if request.method == "GET" and "Npix" in request.path and request.path not in seen and len(seen) < 4:
            seen.add(request.path)
            return spoiled(reply)

    hats.trap = trap
    complete(hats.source)
    assert len(seen) == 4


@pytest.mark.parametrize(
    ("ending", "content", "words"),
    [
        (".parquet", None, "the partition .* is missing"),
        (".parquet", b"<html>Sign in</html>", "is not Parquet"),
        ("partition_info.csv", None, "partition_info.csv is missing"),
        ("partition_info.csv", b"Norder,Npix\n0,4\n1,17\n", "overlap"),
        ("hats.properties", None, "no hats.properties"),
        ("hats.properties", b"dataproduct_type=margin", "of the kind 'margin'"),
        ("collection.properties", b"hats_primary_table_url=../other", "is elsewhere"),
    ],
)
def test_a_damaged_tree_is_an_error(ending, content, words, module_db, serve, stars, complete, name):
    files = {path: content if path.endswith(ending) else data for path, data in tree(stars)[0].items()}
    hats = serve(MockHats({path: data for path, data in files.items() if data}))
    with pytest.raises(InputError, match=words):
        complete(hats.source)
    with pytest.raises(NotFoundError):
        module_db.catalog(name)


def test_sky_that_the_tree_lacks_is_an_empty_catalogue(module_db, serve, stars, name):
    catalog = module_db.fetch(serve(MockHats(tree(stars)[0])).source, name, cone=(200, -60, 0.1))
    assert catalog.summary["row_count"] == 0 and "is empty" in catalog.summary["warnings"][0]


@pytest.mark.parametrize("ending", ["partition_info.csv", "/"])
def test_a_list_that_breaks_off_unseen_is_read_again(ending, serve, stars, complete):
    hats, seen = serve(MockHats(tree(stars, in_folders=True)[0])), []

    def trap(request, reply):
        if request.method == "GET" and request.path.endswith(ending) and request.path not in seen and len(seen) < 4:
            seen.append(request.path)
            whole = reply.body
            end = whole.rindex(b"<a") if ending == "/" else whole.index(b"\n", 30) + 1
            return Reply(whole[:end], headers=reply.headers | {"Content-Length": None})

    hats.trap = trap
    complete(hats.source)
    assert seen
