"""What `export NAME -o q.rd` writes and says. tests/dachs gives such files to a real DaCHS."""

from xml.etree import ElementTree

from tests.web import world


def test_the_command_writes_views_and_says_what_dachs_needs(db, cli, pg, tmp_path):
    db.ingest(world.stars()[:20], "public", index="zones")
    printed = cli("export", "public", "-o", tmp_path / "q.rd").output
    assert "xm_public.sources" in printed and "`xmatch-db index public q3c`" in printed
    assert "Wrote a resource descriptor" in printed
    resource = ElementTree.parse(tmp_path / "q.rd").getroot()
    assert resource.get("schema") == "xm_public"
    assert resource.find("table/column[@name='remark']").get("description") == world.SCRIPT
    assert resource.find("table/column[@name='ra_deg']").attrib.items() >= {("unit", "deg")}
    pg.execute(resource.findtext("table/viewStatement").replace(r"\qName", "published"))
    assert pg.execute("SELECT count(*) FROM published").fetchone() == (20,)

    for options, words in (("--table original", "Choose from: sources"), ("--join left", "go with a run")):
        code = 1 if "table" in options else 2
        assert words in cli(f"export public -o {tmp_path}/other.rd {options}", code=code).output
    assert not (tmp_path / "other.rd").exists()
