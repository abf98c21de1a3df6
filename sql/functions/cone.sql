-- Cone search on any catalogue, attached table or master list.
-- since: 0005

CREATE OR REPLACE FUNCTION xmatch.checked_argument(name text, value float8, low float8, high float8)
RETURNS float8 LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
    -- PostgreSQL sorts NaN above every number, so it fails this test too.
    IF value BETWEEN low AND high THEN
        RETURN value;
    END IF;
    RAISE invalid_parameter_value USING MESSAGE = format(
        '%s must be a number from %s to %s: got %s', name, low, high, coalesce(value::text, 'NULL'));
END
$$;
COMMENT ON FUNCTION xmatch.checked_argument IS 'Internal: the value [any unit], or an error if it is out of range';

CREATE OR REPLACE FUNCTION xmatch.zone_boxes(ra_deg float8, dec_deg float8, radius_deg float8)
RETURNS TABLE (zone float8, ra_min_deg float8, ra_max_deg float8) LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    -- 120 zones a degree is part of the stored format. A cone that holds a pole takes every RA, once.
    -- The turns find a cone across RA 0, and any RA out of range in an attached table, whose view then refuses it.
    SELECT zone::float8, ra_deg + turn - half_width, ra_deg + turn + half_width
    FROM (SELECT CASE WHEN abs(dec_deg) + radius_deg < 90 THEN asind(least(1, sind(radius_deg) / cosd(dec_deg)))
                      ELSE 360 END) AS cone (half_width),
         (VALUES (0), (-360), (360)) AS turns (turn),
         generate_series(floor((dec_deg - radius_deg) * 120)::int, floor((dec_deg + radius_deg) * 120)::int) AS zone
    WHERE turn = 0 OR half_width < 360
$$;
COMMENT ON FUNCTION xmatch.zone_boxes IS 'Internal: disjoint ranges of RA [deg], by zone, that hold a cone [deg]';

CREATE OR REPLACE FUNCTION xmatch.cone_sources(catalog text, ra float8, "dec" float8, radius_arcsec float8)
RETURNS TABLE (source_id text, ra_deg float8, dec_deg float8, separation_arcsec float8, err_major_arcsec float8)
LANGUAGE plpgsql STABLE ROWS 10
-- Whatever the body changes of these settings is put back when it returns.
SET search_path = pg_catalog, pg_temp SET jit = off SET enable_seqscan = on SET enable_bitmapscan = on
SET max_parallel_workers_per_gather = 0 SET enable_indexscan = on SET enable_indexonlyscan = on SET enable_nestloop = on
SET enable_sort = on SET enable_partition_pruning = on SET constraint_exclusion = partition
AS $$
DECLARE
    centre_ra float8 := xmatch.checked_argument('ra_deg', ra, -360, 720);
    centre_dec float8 := xmatch.checked_argument('dec_deg', "dec", -90, 90);
    -- An index only prefilters. The pad covers rounding and pgSphere's tolerance.
    padded_deg float8 := (least(xmatch.checked_argument('radius_arcsec', radius_arcsec, 0, 1e300), 648000) + 0.01) / 3600;
    held record;
    kind text;
    extension_schema text;
BEGIN
    SELECT name, indexes, columns @> '[{"name": "err_major_arcsec"}]' AS has_errors, options -> 'reading' ? 'point' AS has_point
    INTO held
    FROM xmatch.catalogs WHERE name IN (catalog, lower(catalog)) ORDER BY name <> catalog LIMIT 1;
    IF NOT FOUND THEN
        RAISE undefined_table USING MESSAGE = format('There is no catalogue named %s', quote_nullable(catalog)),
            HINT = 'SELECT name FROM xmatch.catalogs lists them.';
    END IF;
    centre_ra := centre_ra - 360 * floor(centre_ra / 360);

    -- The fastest index held. Wide cones use none: q3c 2.0 loses rows near 35°, and pgSphere stops at 90°.
    SELECT known.kind, extnamespace::regnamespace::text INTO kind, extension_schema
    FROM (VALUES (1, 'zones', NULL), (2, 'q3c', 'q3c'), (3, 'pgsphere', 'pg_sphere')) AS known (rank, kind, extension)
    LEFT JOIN pg_extension ON extname = extension
    WHERE padded_deg <= 5 AND known.kind = ANY(held.indexes)
      AND (extension IS NULL OR has_schema_privilege(extnamespace, 'USAGE'))
    ORDER BY rank LIMIT 1;
    IF kind IS NOT NULL THEN
        PERFORM set_config('search_path', concat_ws(', ', 'pg_catalog', extension_schema, 'pg_temp'), true),
                set_config('enable_seqscan', 'off', true),
                set_config('enable_bitmapscan', (kind = 'q3c')::text, true);
    END IF;

    RETURN QUERY EXECUTE format(
        'SELECT source_id::text, ra_deg::float8, dec_deg::float8, separation_arcsec, err_major_arcsec
         FROM %s LATERAL (
             SELECT source_id, ra_deg, dec_deg, %s AS err_major_arcsec,
                    xmatch.separation_arcsec($1, $2, ra_deg, dec_deg) AS separation_arcsec
             FROM catalogs.%I WHERE %s OFFSET 0) AS near
         WHERE separation_arcsec <= $4 ORDER BY separation_arcsec, near.source_id',
        CASE kind WHEN 'zones' THEN 'xmatch.zone_boxes($1, $2, $3) AS box,' END,
        CASE WHEN held.has_errors THEN 'err_major_arcsec' ELSE 'NULL::float8' END,
        held.name,
        CASE kind
            WHEN 'zones' THEN 'floor(dec_deg * 120::float8) = box.zone
                AND ra_deg BETWEEN box.ra_min_deg AND box.ra_max_deg AND dec_deg BETWEEN $2 - $3 AND $2 + $3'
            WHEN 'q3c' THEN 'q3c_join($1, $2, ra_deg, dec_deg, $3)'
            WHEN 'pgsphere' THEN
                CASE WHEN held.has_point THEN '"$point"' ELSE 'spoint(radians(ra_deg), radians(dec_deg))' END
                || ' <@ scircle(spoint(radians($1), radians($2)), radians($3))'
            ELSE 'dec_deg BETWEEN $2 - $3 AND $2 + $3'
        END)
    USING centre_ra, centre_dec, padded_deg, radius_arcsec;
END
$$;
COMMENT ON FUNCTION xmatch.cone_sources IS
    'Internal: xmatch.cone, with each source''s 1 sigma semi-major axis [arcsec]';

-- In SQL, since PL/pgSQL does not let an argument and a result column share a name.
CREATE OR REPLACE FUNCTION xmatch.cone(catalog text, ra_deg float8, dec_deg float8, radius_arcsec float8)
RETURNS TABLE (source_id text, ra_deg float8, dec_deg float8, separation_arcsec float8)
LANGUAGE sql STABLE ROWS 10 AS $$
    SELECT near.source_id, near.ra_deg, near.dec_deg, near.separation_arcsec
    FROM xmatch.cone_sources($1, $2, $3, $4) AS near
$$;
COMMENT ON FUNCTION xmatch.cone IS
    'The sources of a catalogue or master list within a radius [arcsec] of an ICRS position [deg], nearest first: '
    'id, position [deg] and separation [arcsec]';
