"""Which names a query in ADQL, the language of TAP, must put in double quotes."""

import re

# Those of SQL-92, then those that ADQL 2.1 adds, and then those that DaCHS does.
_RESERVED_WORDS = """
absolute action add all allocate alter and any are as asc assertion at authorization avg begin between bit bit_length
both by cascade cascaded case cast catalog char char_length character character_length check close coalesce collate
collation column commit connect connection constraint constraints continue convert corresponding count create cross
current current_date current_time current_timestamp current_user cursor date day deallocate decimal declare default
deferrable deferred delete desc describe descriptor diagnostics disconnect distinct domain double drop else end escape
except exception exec execute exists external extract false fetch first float for foreign found from full get global go
goto grant group having hour identity immediate in indicator initially inner input insensitive insert int integer
intersect interval into is isolation join key language last leading left level like local lower match max min minute
module month names national natural nchar next no not null nullif numeric octet_length of on only open option or order
outer output overlaps pad partial position precision prepare preserve primary prior privileges procedure public read
real references relative restrict revoke right rollback rows schema scroll second section select session session_user
set size smallint some space sql sqlcode sqlerror sqlstate substring sum system_user table temporary then time timestamp
timezone_hour timezone_minute to trailing transaction translate translation trim true union unique unknown update upper
usage user using value values varchar varying view when whenever where with work write year zone

abs acos area asin atan atan2 bigint bit_and bit_not bit_or bit_xor box ceiling centroid circle contains coord1 coord2
coordsys cos cot degrees distance exp floor ilike in_unit intersects log log10 moc mod offset pi point polygon power
radians rand region round sin sqrt tan top truncate

bitwise_and bitwise_not bitwise_or bitwise_xor latitude square stddev tablesample
"""
_RESERVED = frozenset(_RESERVED_WORDS.split())


def needs_quotes(name: str) -> bool:
    """Whether a name in lower case is a reserved word, or is not made of ASCII letters, digits and underscores."""
    return name in _RESERVED or not re.fullmatch(r"[a-z][a-z0-9_]*", name)
