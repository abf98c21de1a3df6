"""Whatever has happened to a list, it equals one built afresh from its current detections."""

import itertools

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

from tests.masters.skies import Field, links, observed, rows, state, together

EXAMPLES, STEPS = 4, 12


@pytest.mark.parametrize("reference", [None, "stars"])
def test_merging_reprocessing_withdrawing_and_releasing(db, pg, without_nh, reference):
    numbers, seen = itertools.count(), set()
    # Reference stars round about the crowd, which an ObI sees many of, or too few.
    field = Field(16, fast=2, centre=(0, 0), spacing_arcsec=60)
    if reference:
        db.ingest(field.reference(), reference)

    class Archive(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.name, self.obis, self.released, self.exists = f"list{next(numbers)}", {}, {}, False
            self.fresh = None  # a rebuild, kept while the detections stay the same
            # A crowd astride RA 0, close enough for blends and for clashing names.
            self.stars = np.random.default_rng(next(numbers)).uniform(-5, 5, (2, 12)) / 3600

        def observe(self, obi, seed):
            random = np.random.default_rng([seed, obi])
            chosen = random.permutation(12)[: random.integers(1, 8)]
            table = observed(random, obi, *self.stars[:, chosen], (0.3, 2.5))
            table["qa_fail"] = random.random(len(chosen)) < 0.1
            if seed % 2:
                table |= {
                    "photflux_aper_b": random.uniform(1, 2, len(chosen)),
                    "photflux_aper_err_b": table["err_ellipse_r0"],
                }
            if not reference:
                return table
            field.random, stars = random, slice(16 if seed % 4 else 3)
            more = field.visit(obi, 2005 + obi, random.normal(0, 0.5, 2), turn_deg=0.2 * (seed % 3), stars=stars)
            more |= {"source_id": more["source_id"] + 100, "err_ellipse_r1": more["err_ellipse_r0"]}
            table["epoch"] = np.full(len(chosen), 2005.0 + obi)
            return together([table, {name: np.resize(table[name][:1], len(more["ra"])) for name in table} | more])

        def merge(self, tables):
            outcome = db.merge(list(tables.values()), self.name, reference=reference)
            seen.update(key for key, count in outcome["reference"].items() if count)
            self.obis, self.exists, self.fresh = self.obis | tables, True, None

        @rule(obis=st.sets(st.integers(0, 7), min_size=1, max_size=3), seed=st.integers(0, 999))
        def merge_or_reprocess(self, obis, seed):
            self.merge({obi: self.observe(obi, seed) for obi in obis})

        @precondition(lambda self: self.obis)
        @rule(data=st.data())
        def move_one_detection(self, data):
            obi = data.draw(st.sampled_from(sorted(self.obis)))
            dec = self.obis[obi]["dec"].copy()
            dec[0] += data.draw(st.sampled_from([-1.5, 0.3, 4])) / 3600
            self.merge({obi: self.obis[obi] | {"dec": dec}})

        @precondition(lambda self: self.obis)
        @rule(data=st.data())
        def withdraw(self, data):
            obi = data.draw(st.sampled_from(sorted(self.obis)))
            db.withdraw(self.name, obi)
            del self.obis[obi]
            self.fresh = None

        @precondition(lambda self: self.obis)
        @rule()
        def release(self):
            db.release(self.name)
            self.released = self.names() | self.released

        def names(self):
            return dict(pg.execute(f"SELECT source_id, name FROM catalogs.{self.name}").fetchall())

        @precondition(lambda self: self.obis)
        @invariant()
        def equals_a_rebuild(self):
            if not self.fresh:
                self.fresh = db.merge(list(self.obis.values()), f"fresh{next(numbers)}", reference=reference)[
                    "master_list"
                ]
            fresh, ignored = self.fresh, ("name", "released") if self.released else ()
            assert state(pg, self.name, ignored) == state(pg, fresh, ignored)
            queue = "SELECT ARRAY(SELECT detections FROM xmatch.master_review_queue WHERE master_list = $1 ORDER BY 1)"
            assert rows(pg, queue, self.name) == rows(pg, queue, fresh)

        @precondition(lambda self: self.exists)
        @invariant()
        def loses_no_detection(self):
            expected = {(str(obi), str(id_)) for obi, t in self.obis.items() for id_ in t["source_id"][~t["qa_fail"]]}
            found = links(pg, self.name)
            assert {(link["obi"], link["source_id"]) for link in found} == expected
            assert rows(pg, "SELECT row_count FROM xmatch.catalogs WHERE name = $1", self.name) == [
                {"row_count": len(self.names())}
            ]
            seen.update(link["link_class"] for link in found)

        @precondition(lambda self: self.released)
        @invariant()
        def keeps_released_names(self):
            current, owners = self.names(), {name: master for master, name in self.released.items()}
            for master, name in current.items():
                assert (self.released.get(master, name), owners.get(name, master)) == (name, master)
            for master, name in self.released.items():
                last = rows(pg, "SELECT * FROM xmatch.master_history($1, $2::text)", self.name, name)[-1]
                assert (last["master_id"], last["event"] == "retired") == (master, master not in current)
                seen.add(last["event"])

    how = {"deadline": None, "database": None, "derandomize": True, "suppress_health_check": list(HealthCheck)}
    run_state_machine_as_test(
        Archive,
        settings=settings(max_examples=EXAMPLES, stateful_step_count=STEPS, phases=[Phase.generate], **how),
    )
    assert seen >= {*"NUCH", "retired", "changed"}
    assert not reference or seen >= {"tied_obis", "untied_obis", "carried_detections"}
