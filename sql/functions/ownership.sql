-- An archive may keep its own tables in the schemas catalogs and results, so the writer role owns neither schema:
-- a schema's owner can drop anything in it.
-- since: 0004

-- The registry cannot say this, since a table may have been swapped by hand, and any writer can edit the registry.
CREATE OR REPLACE FUNCTION xmatch.made_here(relation regclass) RETURNS boolean LANGUAGE sql STABLE STRICT
SET search_path = pg_catalog, pg_temp AS $$
    SELECT relkind IN ('r', 'v') AND (
        -- Our working tables and our indexes have a $ in their names. A cone index may be on an attached table.
        relname ~ '[$]'
        OR EXISTS (SELECT FROM pg_index JOIN pg_class AS key ON key.oid = indexrelid
                   WHERE indrelid = relation AND key.relname ~ '[$](?!(zones|q3c|pgsphere|dec)[$])[^$]+[$][0-9a-f]+$')
        -- We end each column's comment with its unit. Only a method's own table might have no column without one.
        OR (SELECT bool_or(comment LIKE '%[no unit]')
                   OR bool_and(comment LIKE '% [%]') AND relnamespace = 'results'::regnamespace
            FROM pg_attribute, coalesce(col_description(attrelid, attnum), '') AS comment
            WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped)
        -- A restore without comments leaves only the registry to go by.
        OR obj_description('xmatch.catalogs'::regclass, 'pg_class') IS NULL) IS TRUE
    FROM pg_class WHERE oid = relation
$$;
COMMENT ON FUNCTION xmatch.made_here IS 'Internal: whether a table or view bears the marks of one that xmatch-db made';

-- An attached table's view stays with the user whose rights it reads with, yet any writer may drop it.
-- The caller is checked here too, since a restore without privileges lets everyone call every function.
CREATE OR REPLACE FUNCTION xmatch.drop_attached_view(relation regclass) RETURNS void LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM xmatch.roles
                   WHERE kind = 'writer' AND pg_has_role(session_user, to_regrole(quote_ident(name)), 'MEMBER'))
        OR NOT EXISTS (SELECT FROM pg_class
                       WHERE oid = relation AND relkind = 'v' AND relnamespace = 'catalogs'::regnamespace
                         AND (obj_description(oid, 'pg_class') LIKE '%, attached by xmatch-db'
                              OR col_description(oid, 1) LIKE 'Identifier: % of % [no unit]'))
    THEN
        RAISE insufficient_privilege USING MESSAGE = format('must be owner of view %s', relation);
    END IF;
    EXECUTE format('DROP VIEW %s', relation);
END
$$;
COMMENT ON FUNCTION xmatch.drop_attached_view IS 'Internal: lets a writer drop the view of a table that another attached';
REVOKE ALL ON FUNCTION xmatch.drop_attached_view FROM PUBLIC;
