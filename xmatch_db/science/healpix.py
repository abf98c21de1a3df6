"""Nested HEALPix cells (Górski et al. 2005): the cell of a position, and the surroundings and parts of a set of cells.

cdshealpix and mocpy do the same, and the tests compare with them. Importing them takes longer than a small match does.

A cell's number is that of its face, one of 12, followed by the bits of its x and y in that face, taken in turns. A set
of cells is given as `ranges`: sorted, disjoint, half-open ranges of order-29 cells, shaped (range, 2).
"""

import numpy as np

from xmatch_db.science.arrays import Floats, Integers, Mask, components

MAX_ORDER = 29
_SIDE = 1 << MAX_ORDER
_CAP_DEC_RAD = np.arcsin(2 / 3)
_AT_ONCE = 16_384  # the many intermediate arrays then stay in cache
_X_BITS = 0x5555555555555555
_SPREAD_MASKS = {
    16: 0x0000FFFF0000FFFF,
    8: 0x00FF00FF00FF00FF,
    4: 0x0F0F0F0F0F0F0F0F,
    2: 0x3333333333333333,
    1: _X_BITS,
}
_STEPS = [(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y]
# The face across each side or corner, by [ring of faces, step in x + 1, step in y + 1]: its ring, which is -1 where
# only three faces meet, and how many quarter turns to the east it lies.
_NEXT_RING = np.array(
    [[[2, 1, -1], [1, 0, 0], [-1, 0, 0]], [[-1, 2, 1], [2, 1, 0], [1, 0, -1]], [[2, 2, -1], [2, 2, 1], [-1, 1, 0]]]
)
_NEXT_TURN = np.array(
    [[[0, 0, 0], [1, 0, -1], [0, 1, 2]], [[0, -1, -1], [0, 0, -1], [1, 0, 0]], [[2, -1, 0], [1, 0, 0], [0, 1, 0]]]
)


def _spread(values: Integers) -> Integers:
    for shift, mask in _SPREAD_MASKS.items():
        values = (values | values << shift) & mask
    return values


def _gathered(values: Integers) -> Integers:
    for shift, mask in reversed(_SPREAD_MASKS.items()):
        values = values & mask
        values |= values >> shift
    return values & 0xFFFFFFFF


def _joined(face: Integers, x: Integers, y: Integers, order: int) -> Integers:
    return face << 2 * order | _spread(x) | _spread(y) << 1


def _split(cells: Integers, order: int) -> tuple[Integers, Integers, Integers]:
    within = cells & 4**order - 1
    return cells >> 2 * order, _gathered(within), _gathered(within >> 1)


def cells_of(ra_deg: Floats, dec_deg: Floats) -> Integers:
    """The nested HEALPix cell of order 29 at each position."""
    ra_deg, dec_deg = np.asarray(ra_deg, float), np.asarray(dec_deg, float)
    cells = np.empty(len(ra_deg), np.int64)
    for first in range(0, len(cells), _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        cells[some] = _cells_of(ra_deg[some], dec_deg[some])
    return cells


def _cells_of(ra_deg: Floats, dec_deg: Floats) -> Integers:
    if ra_deg.min() < 0 or ra_deg.max() >= 360:
        ra_deg = ra_deg % 360
    eighths, dec_rad = np.radians(ra_deg) * (4 / np.pi), np.radians(dec_deg)
    middle = eighths.astype(np.int64) | 1
    across, quarter = eighths - middle, (middle & 7) >> 1

    # Near the equator, the diagonals of a quarter's square divide it among four faces.
    up = np.sin(dec_rad) * 1.5
    is_below, is_above = (across > up).astype(np.int64), (across >= -up).astype(np.int64)
    ring = is_below + 1 - is_above
    face = 4 * ring + (quarter + (is_below & is_above) & 3)
    east, north = across - (is_below + is_above - 1), up + ring
    if len(cap := np.flatnonzero(np.abs(dec_rad) > _CAP_DEC_RAD)):
        width, is_north = 6**0.5 * np.cos(np.abs(dec_rad[cap]) / 2 + np.pi / 4), dec_rad[cap] > 0
        east[cap], north[cap] = across[cap] * width, np.where(is_north, 2 - width, width)
        face[cap] = quarter[cap] + 8 * ~is_north
    x, y = ((each * (_SIDE / 2)).astype(np.int64).clip(0, _SIDE - 1) for each in (north + east, north - east))
    return _joined(face, x, y, MAX_ORDER)


def centre_ra_deg(cells: Integers, order: int) -> Floats:
    """The right ascension of the centre of each of these cells of one order."""
    (face, x, y), side = _split(cells, order), 1 << order
    ring = (2 + face // 4) * side - x - y - 1
    in_quarter = np.minimum(np.minimum(ring, 4 * side - ring), side)  # the cells of that ring
    return 45 * (2 * (face % 4) + (face // 4 != 1) + (x - y) / in_quarter) % 360


def centre_dec_deg(cells: Integers, order: int) -> Floats:
    """The declination of the centre of each of these cells of one order."""
    face, x, y = _split(cells, order)
    up = (x + y + 1) / 2**order - face // 4  # from -2 at the south pole to 2 at the north
    return np.degrees(np.arcsin(np.where(abs(up) > 1, np.sign(up) * (1 - (2 - abs(up)) ** 2 / 3), up / 1.5)))


def neighbours(cells: Integers, order: int) -> Integers:
    """The cells that touch each of these cells of one order, shaped (8, cell). A cell with fewer lists itself too."""
    x_bits = _X_BITS & 4**order - 1
    x, y, face = cells & x_bits, cells & x_bits << 1, cells >> 2 * order << 2 * order
    # A step carries straight across the other coordinate's bits.
    xs = [(x - 1) & x_bits, x, ((x | x_bits << 1) + 1) & x_bits]
    ys = [(y - 1) & x_bits << 1 | face, y | face, ((y | x_bits) + 1) & x_bits << 1 | face]
    found = np.empty((len(_STEPS), len(cells)), np.int64)
    for row, (step_x, step_y) in zip(found, _STEPS, strict=True):
        np.bitwise_or(xs[1 + step_x], ys[1 + step_y], out=row)
    if len(at_rim := np.flatnonzero((x == 0) | (y == 0) | (x == x_bits) | (y == x_bits << 1))):
        found[:, at_rim] = _neighbours_across_faces(cells[at_rim], order)
    return found


def _neighbours_across_faces(cells: Integers, order: int) -> Integers:
    (face, x, y), (step_x, step_y), last = _split(cells, order), np.array(_STEPS).T[..., None], 2**order - 1
    (over_x, x), (over_y, y) = np.divmod(x + step_x, last + 1), np.divmod(y + step_y, last + 1)
    way = face // 4, over_x + 1, over_y + 1
    ring = _NEXT_RING[way]
    # The faces around a pole are turned against each other.
    is_polar = (ring == face // 4) & (ring != 1)
    x, y = np.where(is_polar & (over_x != 0), last - x, x), np.where(is_polar & (over_y != 0), last - y, y)
    is_swapped = is_polar & ((over_x != 0) | (over_y != 0))
    x, y = np.where(is_swapped, y, x), np.where(is_swapped, x, y)
    return np.where(ring < 0, cells, _joined(4 * ring + (face + _NEXT_TURN[way]) % 4, x, y, order))


def ranges_of(cells: Integers, order: int) -> Integers:
    """The ranges that some cells of one order fill. The cells may repeat."""
    cells = np.sort(cells)
    is_apart = np.ones(len(cells) + 1, bool)
    is_apart[1:-1] = cells[1:] - cells[:-1] > 1
    return np.column_stack([cells[is_apart[:-1]], cells[is_apart[1:]] + 1]) << 2 * (MAX_ORDER - order)


def merged(ranges: Integers) -> Integers:
    """Ranges whose starts and ends both rise, with those that touch or overlap made one."""
    if not len(ranges):
        return ranges
    is_apart = ranges[1:, 0] > ranges[:-1, 1]
    return np.column_stack([ranges[np.append(True, is_apart), 0], ranges[np.append(is_apart, True), 1]])


def _blocks(ranges: Integers) -> list[Integers]:
    """The fewest cells that fill the ranges exactly: those of each order, from 0 to 29."""
    (starts, ends), blocks = ranges.T, []
    for _ in range(MAX_ORDER):
        low = np.minimum((starts + 3) & ~3, ends)
        high = np.maximum(ends & ~3, low)
        blocks.append(_counting(np.append(starts, high), np.append(low, ends)))
        starts, ends = low[low < high] >> 2, high[low < high] >> 2
    return [_counting(starts, ends), *blocks[::-1]]


def _counting(starts: Integers, ends: Integers) -> Integers:
    sizes = ends - starts
    return np.arange(sizes.sum()) + np.repeat(ends - sizes.cumsum(), sizes)


def _holders(ranges: Integers, cells: Integers, order: int) -> tuple[Integers, Mask]:
    """For each cell, the last range that starts no later than it does, and whether that holds all of it."""
    shift = 2 * (MAX_ORDER - order)
    at = np.searchsorted(ranges[:, 0], cells << shift, side="right") - 1
    return at, (at >= 0) & (ranges[:, 1][at] >= (cells + 1) << shift)


def surroundings(ranges: Integers, order: int) -> Integers:
    """For a set of whole cells of an order: ranges of every such cell that touches it, and of some of its own."""
    blocks = _blocks(ranges)
    cells = blocks[0]
    for level in range(order):  # only a block on the edge has smaller cells on the edge
        if len(cells):
            cells = cells[~_holders(ranges, neighbours(cells, level), level)[1].all(0)]
        cells = np.sort(np.append(4 * cells[:, None] + np.arange(4), blocks[level + 1]))
    some = np.split(cells, range(_AT_ONCE, len(cells), _AT_ONCE))
    return merged(np.sort(np.concatenate([ranges_of(neighbours(each, order).ravel(), order) for each in some]), axis=0))


def parts(ranges: Integers) -> tuple[Integers, Integers]:
    """The same sky as ranges that each lie in one piece, and for each the first that a chain of touches leads to."""
    blocks = _blocks(ranges)
    pieces = np.concatenate(
        [np.column_stack([each, each + 1]) << 2 * (MAX_ORDER - at) for at, each in enumerate(blocks)]
    )
    pieces = np.sort(pieces, axis=0)
    one, other = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for level, cells in enumerate(blocks):
        if len(cells):  # of two blocks that touch, the smaller has a neighbour inside the larger
            at, is_held = _holders(pieces, neighbours(cells, level), level)
            one.append(np.broadcast_to(_holders(pieces, cells, level)[0], at.shape)[is_held])
            other.append(at[is_held])
    return pieces, components(len(pieces), np.concatenate(one), np.concatenate(other))
