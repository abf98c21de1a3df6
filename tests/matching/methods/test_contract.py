"""A fifth method, which stands in this module alone, works wherever the four do."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from fastapi.testclient import TestClient

import xmatch_db
from xmatch_db import InputError, UsageError
from xmatch_db.core.columns import Column
from xmatch_db.core.methods import METHODS, Measure
from xmatch_db.core.records import ResultTable
from xmatch_db.matching import methods
from xmatch_db.matching.methods.base import SEPARATION, Method, id_column
from xmatch_db.matching.pipeline.search import Reach
from xmatch_db.science.arrays import length, take
from xmatch_db.store.selection import Width


@dataclass(frozen=True)
class Constants:
    reach_arcsec: float = 5.0


@dataclass(frozen=True)
class Scorer:
    reach_arcsec: float

    def __call__(self, work):
        return [work.scored(lambda pairs: take(pairs.keys(), pairs.offset.separation_arcsec < self.reach_arcsec))]


@dataclass(frozen=True)
class Settler:
    reach_arcsec: float
    grouping = "none"

    def __call__(self, parts, tally):
        (rows,) = parts
        closeness = 1 - rows["separation_arcsec"] / self.reach_arcsec
        tally.counts.update(candidates=length(rows), matches=int((closeness > 0.8).sum()))
        yield {"near": rows | {"one": rows["left_id"], "other": rows["right_id"], "closeness": closeness}}


class Closeness(Method):
    """Lists every pair within a reach, and matches those in the inner fifth of it."""

    title = "Closeness"
    own_options = frozenset({"set"})
    needs_errors = False
    measure = Measure("closeness", is_probability=True, caption="One at no distance, and none at the reach.")
    pairs_sql = "SELECT one, other, separation_arcsec, closeness, true, closeness > 0.8, 'near' FROM {near}"
    explained_table = "near"

    def plan(self, tx, sides):
        self.reach_arcsec = self.constants(Constants).reach_arcsec
        left = replace(sides[0].selection, width=Width(self.reach_arcsec))
        return [Reach(left, sides[1].selection)], Scorer(self.reach_arcsec)

    def tables(self, sides):
        ids = [id_column("one", sides[0]), id_column("other", sides[1])]
        return [ResultTable("near", "The pairs within reach", [*ids, SEPARATION, Column("closeness")])]

    def fit(self, scored):
        return Settler(self.reach_arcsec)

    @classmethod
    def explain(cls, tx, run, pair):
        return f"Its closeness is {pair['closeness']:.2f}."


@pytest.fixture(autouse=True)
def _registered():
    methods.register("closeness", Closeness)
    yield
    METHODS.pop("closeness", None)


@pytest.fixture(scope="module")
def sky():
    return xmatch_db.simulate(left_rows=200, right_rows=600, area=0.02)


@pytest.fixture(scope="module")
def near(sky):
    """Each pair within 6″ and its separation, by astropy."""
    left, right = (SkyCoord(sky[side]["ra_deg"], sky[side]["dec_deg"]) for side in ("left", "right"))
    arcsec = left[:, None].separation(right[None]).arcsec
    ids = sky["left"]["source_id"].tolist(), sky["right"]["source_id"].tolist()
    return {(ids[0][one], ids[1][other]): arcsec[one, other] for one, other in np.argwhere(arcsec < 6)}


@pytest.fixture
def run(db, cli, sky):
    db.ingest(sky["left"], "a")
    db.ingest(sky["right"], "b")
    cli("match a b --method closeness --set reach_arcsec=6 --name toy --tile-rows 50")
    return db.run("toy")


def test_it_matches_shows_and_explains(db, cli, run, near):
    assert {(row["one"], row["other"]) for row in run.table()} == near.keys()
    assert run.counts["matches"] == sum(arcsec < 1.2 for arcsec in near.values())
    purity = db.show("toy", cut=0.5)["purity"]
    assert purity["cuts"][0]["matches"] == sum(arcsec <= 3 for arcsec in near.values())
    assert purity["true_pairs"] == pytest.approx(sum(1 - arcsec / 6 for arcsec in near.values()), abs=0.06)
    (left_id, _), arcsec = next(iter(near.items()))
    assert f"Its closeness is {1 - arcsec / 6:.2f}." in cli(f"explain toy {left_id}").stdout


def test_export_follows_its_rule_for_a_match(cli, run, sky, near, tmp_path):
    everyone = set(sky["left"]["source_id"].tolist())
    cli("export", "toy", "--join", "left", "--with-columns", "right.ra_deg", "-o", tmp_path / "left.fits")
    joined = Table.read(tmp_path / "left.fits")
    assert set(joined["one"].tolist()) == everyone
    assert (~joined["right_ra_deg"].mask).sum() == len(near)
    unmatched = everyone - {left_id for (left_id, _), arcsec in near.items() if arcsec < 1.2}
    assert set(run.table(join="unmatched")["one"].tolist()) == unmatched


def test_it_has_a_report(run, tmp_path):
    assert {"Errors", "Alignment"} <= {each["topic"] for each in run.report(tmp_path / "toy.html")["findings"]}
    page = (tmp_path / "toy.html").read_text("utf-8")
    assert "Closeness · run toy" in page
    assert Closeness.measure.caption in page
    assert f"<b>{run.counts['matches']}</b>matches" in page


def test_the_service_knows_its_matches_and_its_measure(db, run, near):
    with TestClient(xmatch_db.create_app(db), base_url="http://localhost") as client:
        for pick in (min, max):
            ids = pick(near, key=near.get)
            answer = client.get("/api/v1/runs/toy/matches", params={"id": ids[0]}).json()
            (pair,) = [each for each in answer["candidates"] if each["ids"] == list(map(str, ids))]
            assert (pair["matched"], answer["measure"]["name"]) == (pick is min, "closeness")
            assert pair["measure"] == pytest.approx(1 - near[ids] / 6)


def test_it_takes_only_the_options_that_it_declares(db, run):
    with pytest.raises(UsageError, match=r"`false_rate=True` goes with `method=.bayes.` or .*, not closeness"):
        db.match("a", "b", method="closeness", false_rate=True)


def test_a_run_outlives_its_method(db, run, near):
    del METHODS["closeness"]
    assert len(run.table()) == len(near)
    with pytest.raises(InputError, match="closeness, which is not installed"):
        run.explain(1)


def test_an_update_matches_it_again_with_its_own_constants(db, pg, run):
    before = len(run.table())
    first = run.table()["one"][0]
    lost = (run.table()["one"] == first).sum()
    pg.execute(f"DELETE FROM catalogs.a WHERE source_id = {first}")
    updated = db.update(run)
    assert (updated.summary["update"]["redone"], len(updated.table())) == ("everything", before - lost)
