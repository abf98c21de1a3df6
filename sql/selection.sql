-- A catalogue as one match sees it. {selection} is the `rows` query.

-- name: rows
-- The sources that take part, with every canonical column and their search width.
(SELECT *
 FROM (SELECT *, {width} AS width_arcsec FROM (SELECT {columns} FROM {table} AS own WHERE {comparisons}) AS stored) AS sized
 WHERE {where})

-- name: as_given
-- A source's value in a column that ingest changed, as the catalogue was given it.
(SELECT {column} FROM {rows} AS given WHERE {same_source})

-- name: width
-- How far from its stored position a source's partner can lie, as far as this source is the cause.
{base_arcsec} + {sigmas} * {size_arcsec} + {drift_arcsec} + {own_arcsec}

-- name: learned
-- A source's semi-major axis, where missing errors have a stand-in and a learned value.
CASE err_major_arcsec WHEN {stand_in} THEN {arcsec} ELSE err_major_arcsec END

-- name: drift
-- How far a source can move, or be broadened, to meet a partner of any epoch in a range.
-- √2 bounds what correlations can add to an axis.
coalesce(
    (greatest(coalesce(epoch_jyear, {assumed_jyear}) - {earliest_jyear},
              {latest_jyear} - coalesce(epoch_jyear, {assumed_jyear})) + {slack_yr}) / 1000
        * (sqrt(pmra_masyr * pmra_masyr + pmdec_masyr * pmdec_masyr)
           + {sigmas} * sqrt(2 * (coalesce(pmra_err_masyr, 0) ^ 2 + coalesce(pmdec_err_masyr, 0) ^ 2)))
        + (1.02 + {sigmas} / sqrt(2::float8)) * {parallax_arcsec},
    greatest(epoch_jyear - {earliest_jyear}, {latest_jyear} - epoch_jyear) / 1000
        * {sigmas} * sqrt(2::float8) * {broadening_masyr},
    0)

-- name: parallax
-- A source's parallax, or 0 if it has none that can be used.
CASE WHEN parallax_arcsec BETWEEN 0 AND {most_arcsec} THEN parallax_arcsec ELSE 0 END

-- name: with_parallax
-- How many sources have a parallax that is larger than their own error and than a partner's.
SELECT count(*) FROM {selection} AS source WHERE {parallax_arcsec} > greatest({least_arcsec}, err_major_arcsec)

-- name: sampled
-- Keeps one source in {one_in}. Seeded, so that it is independent of the sample in `widths`.
{hash}(source_id, 1) % {one_in} = 0

-- name: census
-- The census of the sources.
SELECT {values} FROM {selection} AS source

-- name: census_values
-- Aggregates: how many sources have errors, epochs and motions, and the extremes of each.
       count(*) AS rows,
       count(err_major_arcsec) AS with_error,
       count(epoch_jyear) AS with_epoch,
       count(pmra_masyr) AS with_motion,
       count(epoch_jyear + pmra_masyr) AS with_motion_and_epoch,
       min(epoch_jyear) AS earliest_jyear,
       max(epoch_jyear) AS latest_jyear,
       min(least(err_minor_arcsec, raw_minor_arcsec)) AS narrowest_arcsec,
       max(err_major_arcsec) AS widest_error_arcsec,
       max(raw_major_arcsec) AS widest_raw_arcsec,
       max(sqrt(pmra_masyr * pmra_masyr + pmdec_masyr * pmdec_masyr)) AS fastest_masyr,
       max(greatest(pmra_err_masyr, pmdec_err_masyr)) AS loosest_motion_masyr

-- name: kept_census
-- The census that the last load stored. It is NULL once the rows have been edited.
SELECT census FROM {footprints} WHERE catalog = $1

-- name: widest_possible
-- The width of a source that had all of a census's extremes at once.
SELECT coalesce(max({width}), 0)
FROM (SELECT {widest_error_arcsec}::float8, {widest_raw_arcsec}::float8, 0::float8,
             {loosest_motion_masyr}::float8, {loosest_motion_masyr}::float8, {largest_parallax_arcsec},
             {largest_own_arcsec}::float8)
         AS worst (err_major_arcsec, raw_major_arcsec, pmdec_masyr, pmra_err_masyr, pmdec_err_masyr, parallax_arcsec,
                   own_radius_arcsec),
     unnest(ARRAY[{earliest_jyear}, {latest_jyear}, NULL]::float8[]) AS epoch_jyear,
     unnest(ARRAY[{fastest_masyr}, NULL]::float8[]) AS pmra_masyr

-- name: count_and_largest
-- The number of sources, and the largest value of one extra column.
SELECT count(*), coalesce(max({extra}), 0) FROM {selection} AS source

-- name: largest_axis_error
-- The largest σ in RA or in Dec, of the sources whose semi-major axis is above a value.
SELECT sqrt(max(err_minor_arcsec ^ 2 + (err_major_arcsec ^ 2 - err_minor_arcsec ^ 2)
                                       * (1 + abs(cos(2 * radians(err_pa_deg)))) / 2))
FROM (SELECT * FROM {selection} AS source WHERE err_major_arcsec > {above_arcsec} LIMIT {limit}) AS source

-- name: source_types
-- The values of source_type that occur.
SELECT DISTINCT source_type FROM {selection} AS source WHERE source_type IS NOT NULL

-- name: widths
-- The widest source, and a sample that does not depend on the order of the rows.
SELECT coalesce(max(width_arcsec), 0),
       array_agg(ARRAY[ra_deg, dec_deg, width_arcsec]) FILTER (WHERE {hash}(source_id) % {one_in} = 0)
FROM {selection} AS source

-- name: some_pages
-- The rows on a share of a table's pages, which are the same each time.
(SELECT * FROM {table} TABLESAMPLE SYSTEM ({percent}) REPEATABLE (0))

-- name: addresses
-- Where in a table the rows lie that a sample of one in some keeps.
SELECT coalesce(array_agg(ctid), '{{}}')::text FROM {table} WHERE {sampled}

-- name: tile
-- The sources of one tile.
SELECT {columns} FROM {selection} AS source WHERE dec_deg >= {dec_min_deg} AND dec_deg < {dec_max_deg}

-- name: and_zones
-- Added to `tile`, so that a zones index can find the tile.
AND floor(dec_deg * {zones_per_deg}) BETWEEN floor({dec_min_deg} * {zones_per_deg}) AND floor({dec_max_deg} * {zones_per_deg})
