"""Putting a table of stars into DaCHS."""

_DESCRIPTOR = """\
<resource schema="sky">
  <meta name="title">Simulated stars</meta>
  <table id="stars" onDisk="True" adql="True" mixin="//scs#q3cindex" primary="id">
    <column name="id" type="bigint" required="True" ucd="meta.id;meta.main"/>
    <column name="ra" type="double precision" unit="deg" ucd="pos.eq.ra;meta.main"/>
    <column name="dec" type="double precision" unit="deg" ucd="pos.eq.dec;meta.main"/>
    <column name="mag" type="real" unit="mag" ucd="phot.mag" description="Brightness"/>
  </table>
  <data id="import">
    <sources pattern="stars.csv"/>
    <csvGrammar/>
    <make table="stars"><rowmaker idmaps="*"/></make>
  </data>
</resource>
"""


def publish_stars(dachs, stars):
    """Publish an astropy table of id, ra, dec and mag as sky.stars."""
    folder = dachs.root / "inputs" / "sky"
    folder.mkdir()
    stars.write(folder / "stars.csv")
    dachs.publish("sky", _DESCRIPTOR)
