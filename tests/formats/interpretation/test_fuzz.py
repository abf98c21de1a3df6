"""Seeded random files and angles, in the ways that people write them and damaged at random."""

import csv
import io
import random

import numpy as np
import pyarrow as pa
import pytest
from astropy.coordinates import Angle
from pytest import approx

from xmatch_db.core.errors import XmatchError
from xmatch_db.formats.interpretation.sexagesimal import parse_sexagesimal

MARKS = [(":", ":", ""), (" ", " ", ""), ("  ", " ", ""), ("d", "m", "s"), ("° ", "′ ", "″"), ("°", "'", '"')]
TITLES = ["", "", "My sources\n", "# made on 2020-01-02, by hand; v2\n", "Table 3: RA and Dec of 12 stars\n\n"]
EXTRAS = {"mag": ["12.5", "", "-0.25", "3"], "note": ["a b", "x,y", "p;q", "", "n/a", 'a "b"'], "n": ["1", "20", ""]}


def test_angles_in_every_spelling_agree_with_astropy():
    rng = random.Random(1)
    texts, plain = [], []
    for _ in range(1000):
        sign, whole, minutes = rng.choice(["", "+", "-", "−"]), rng.choice([0, rng.randrange(90)]), rng.randrange(60)
        seconds, width = f"{rng.uniform(0, 59.4):.{rng.randrange(5)}f}", rng.choice([1, 2])
        first, second, third = rng.choice(MARKS)
        written = seconds.replace(".", rng.choice(".,"))
        texts.append(f" {sign}{whole:0{width}}{first}{minutes:0{width}}{second}{written}{third}")
        plain.append(f"{sign.replace('−', '-')}{whole}:{minutes}:{seconds}")
    expected = Angle(plain, unit="deg").deg
    assert parse_sexagesimal(pa.array(texts)).values == approx(expected, abs=1e-12)
    assert parse_sexagesimal(pa.array(plain)).values == approx(expected, abs=1e-12)


def test_a_damaged_angle_reads_the_same_alone_as_among_others():
    """A column of the usual form takes a faster path."""
    rng = random.Random(2)
    texts = [damaged("-12:34:56.7", rng, "0169:. -+hdms°'e٣\n") for _ in range(500)]
    together = parse_sexagesimal(pa.array(texts)).values
    alone = [parse_sexagesimal(pa.array([text])).values[0] for text in texts]
    np.testing.assert_array_equal(together, alone)
    assert 50 < np.isfinite(together).sum() < 450
    assert all(text.strip().startswith("-") for text, value in zip(texts, together, strict=True) if value < 0)


def damaged(text, rng, alphabet):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(["", *alphabet]) + text[at + rng.randrange(2) :]
    return text


def random_file(rng):
    """The text, its positions and its ids."""
    separator = rng.choice(",;\t| ")
    mark, is_sexagesimal = rng.choice(".,") if separator in ";\t" else ".", rng.random() < 0.3
    names = ["id", "ra", "dec", *rng.sample(list(EXTRAS), rng.randrange(4))]
    rng.shuffle(names)
    rows, positions, prefix = [], [], rng.choice(["", "S", "NGC "])
    for number in range(1, rng.choice([2, 3, 4, 12])):
        ra, dec = rng.randrange(86400 * 4) / 960, rng.randrange(-89 * 3600, 89 * 3600) / 3600
        row = {name: rng.choice(values) for name, values in EXTRAS.items()}
        row |= {"id": f"{prefix}{number}", "ra": f"{ra:.9f}", "dec": f"{dec:.9f}"}
        if is_sexagesimal:
            gap = rng.choice(": ")
            row["ra"] = Angle(ra, "deg").to_string("hourangle", sep=gap, precision=2, pad=True)
            row["dec"] = Angle(dec, "deg").to_string(sep=gap, precision=1, pad=True, alwayssign=True)
        row |= {name: row[name].replace(".", mark) for name in ("ra", "dec", "mag")}
        rows.append([row[name] or ("--" if separator == " " else "") for name in names])
        positions.append((ra, dec))
    header = [rng.choice([str.upper, str.title, str])(name) for name in names]
    units = [["deg" if name in ("ra", "dec") else "-" for name in names]] * (not is_sexagesimal and rng.random() < 0.2)
    text = io.StringIO()
    quoting, ending = rng.choice([csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL]), rng.choice(["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending).writerows([header, *units, *rows])
    start = rng.choice(["", "\ufeff"]) + rng.choice(TITLES) + rng.choice(["", "", "#"])
    body = text.getvalue().rstrip("\r\n") + ending * rng.randrange(3)
    return start + body, positions, [row[names.index("id")] for row in rows]


@pytest.mark.parametrize("header", ["id ra dec", "#id ra dec"])
def test_a_title_that_names_the_coordinates_is_no_header(read_csv, header):
    result = read_csv(f"Table 3: RA and Dec of 12 stars\n\n{header}\nS1 10.5 20.5\n")
    assert (result["source_id"], result["dec_deg"], result.bad) == (["S1"], [20.5], [])


@pytest.mark.parametrize("seed", range(2))
def test_any_mix_of_dialects_gives_the_rows(read_csv, seed):
    rng = random.Random(seed)
    for _ in range(75):
        text, positions, ids = random_file(rng)
        try:
            result = read_csv(text)
        except XmatchError as error:
            pytest.fail(f"{text!r}: {error}")
        assert (list(map(str, result["source_id"])), result.bad) == (ids, []), repr(text)
        assert np.transpose([result["ra_deg"], result["dec_deg"]]) == approx(np.array(positions), abs=1e-8), repr(text)


@pytest.mark.parametrize("seed", range(2))
def test_a_damaged_file_is_read_or_refused_in_words(read_csv, seed):
    rng = random.Random(seed)
    for _ in range(75):
        text = damaged(random_file(rng)[0], rng, '"""\n\n\r,;\t|# -.:e\0\\\'é')
        try:
            result = read_csv(text)
        except XmatchError as error:
            assert "cat.csv" in str(error), repr(text)
            continue
        assert all(0 <= ra < 360 for ra in result["ra_deg"]) and all(abs(dec) <= 90 for dec in result["dec_deg"])
