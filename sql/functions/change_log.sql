-- since: 0006
-- The log of where each catalogue changed, from which `update` knows what sky to redo.
--
-- A statement that changes rows adds one entry, under the revision that the catalogue had before it. So the changes
-- since a run are the first entry with the run's revision and all later ones. If there is no such entry, as after a
-- replacement or a change to an attached table, the changed sky is unknown. Nothing is logged while no run needs it.

CREATE OR REPLACE FUNCTION xmatch.change_square(ra_deg float8, dec_deg float8) RETURNS integer
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT floor(greatest(least(($2 + 90) * 60, 10799), 0))::integer * 21600
           + floor(greatest(least($1 * 60, 21599), 0))::integer
$$;
COMMENT ON FUNCTION xmatch.change_square IS 'Internal: the number of the square of 1 arcmin that holds an RA and Dec [deg]';

CREATE OR REPLACE FUNCTION xmatch.log_change(name text, squares integer[], removed_ids text[])
RETURNS void LANGUAGE sql AS $$
    -- The lock puts the entries of one catalogue in the order of their commits.
    INSERT INTO xmatch.catalog_changes (catalog, revision, squares, removed_ids)
    SELECT name, revision, CASE WHEN is_small THEN $2 END, CASE WHEN is_small THEN $3 ELSE '{}' END
    FROM (SELECT name, revision FROM xmatch.catalogs WHERE name = $1 FOR NO KEY UPDATE) AS changed,
         (SELECT greatest(cardinality($2), cardinality($3)) <= 2000000) AS size (is_small)
$$;
COMMENT ON FUNCTION xmatch.log_change IS 'Internal: adds an entry to xmatch.catalog_changes. Past 2,000,000 squares or ids, it says unknown';

CREATE OR REPLACE FUNCTION xmatch.log_rows() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = '' SET jit = off AS $$
DECLARE
    squares integer[] := '{}';
    removed_ids text[] := '{}';
BEGIN
    IF TG_TABLE_SCHEMA <> 'catalogs' OR NOT EXISTS (SELECT FROM xmatch.runs WHERE TG_TABLE_NAME = ANY(catalogs)) THEN
        RETURN NULL;
    END IF;
    -- A column of any other type could bring a cast of the user's own, which would run with the owner's rights.
    IF TG_OP = 'TRUNCATE' OR 3 > (
        SELECT count(*) FROM pg_catalog.pg_attribute
        WHERE attrelid = TG_RELID AND (attname::text, atttypid::regtype::text) IN (
            ('source_id', 'bigint'), ('source_id', 'text'), ('ra_deg', 'double precision'), ('dec_deg', 'double precision'))
    ) THEN
        PERFORM xmatch.log_change(TG_TABLE_NAME, NULL, '{}');
        RETURN NULL;
    END IF;
    IF TG_OP <> 'INSERT' THEN
        squares := ARRAY(SELECT DISTINCT xmatch.change_square(ra_deg, dec_deg) FROM removed LIMIT 2000001);
        removed_ids := ARRAY(SELECT source_id::text FROM removed LIMIT 2000001);
    END IF;
    IF TG_OP <> 'DELETE' THEN
        squares := squares || ARRAY(SELECT DISTINCT xmatch.change_square(ra_deg, dec_deg) FROM added LIMIT 2000001);
    END IF;
    PERFORM xmatch.log_change(TG_TABLE_NAME, squares, removed_ids);
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION xmatch.log_rows IS 'Internal: logs where a statement changed a catalogue''s table';

CREATE OR REPLACE FUNCTION xmatch.watch(name text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    watched regclass := to_regclass(format('catalogs.%I', name));
    event text;
    transitions text;
BEGIN
    -- Triggers fire in the order of their names, so these see the revision before note_edit changes it.
    FOR event, transitions IN
        VALUES ('insert', 'REFERENCING NEW TABLE AS added'), ('delete', 'REFERENCING OLD TABLE AS removed'),
               ('update', 'REFERENCING OLD TABLE AS removed NEW TABLE AS added'), ('truncate', '')
    LOOP
        CONTINUE WHEN watched IS NULL OR EXISTS (SELECT FROM pg_trigger WHERE tgrelid = watched AND tgname = 'log_' || event);
        EXECUTE format('CREATE TRIGGER log_%s AFTER %1$s ON %s %s EXECUTE FUNCTION xmatch.log_rows()', event, watched, transitions);
    END LOOP;
EXCEPTION WHEN insufficient_privilege OR wrong_object_type THEN
    NULL;  -- its runs can still be updated, over the whole sky
END
$$;
COMMENT ON FUNCTION xmatch.watch IS 'Internal: gives a catalogue''s table the triggers that log its changes';

CREATE OR REPLACE FUNCTION xmatch.is_watched(name text) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT count(*) = 4 FROM pg_catalog.pg_trigger
    WHERE tgrelid = to_regclass(format('catalogs.%I', $1)) AND tgenabled IN ('O', 'A')
      AND tgname IN ('log_insert', 'log_delete', 'log_update', 'log_truncate')
$$;
COMMENT ON FUNCTION xmatch.is_watched IS 'Internal: whether a catalogue''s table has its changes logged';

CREATE OR REPLACE FUNCTION xmatch.watch_new() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM xmatch.watch(NEW.name);
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION xmatch.watch_new IS 'Internal: has the changes of a new catalogue logged';

-- Deferred, since the table gets its name last. So a first load pays nothing for the log.
DROP TRIGGER IF EXISTS catalogs_log ON xmatch.catalogs;
CREATE CONSTRAINT TRIGGER catalogs_log AFTER INSERT ON xmatch.catalogs
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW WHEN (NEW.kind = 'table') EXECUTE FUNCTION xmatch.watch_new();
-- Each table holds a lock until the commit, and a server has room for a few thousand. The next upgrade does the rest.
SELECT xmatch.watch(name)
FROM (SELECT name FROM xmatch.catalogs WHERE kind = 'table' AND NOT xmatch.is_watched(name) ORDER BY loaded_at DESC LIMIT 1000)
    AS unwatched;

CREATE OR REPLACE FUNCTION xmatch.log_masters() RETURNS trigger LANGUAGE plpgsql SET jit = off AS $$
DECLARE
    list record;
    squares integer[];
    removed_ids text[];
BEGIN
    FOR list IN
        SELECT list_id, name FROM xmatch.master_lists WHERE name IN (SELECT unnest(catalogs) FROM xmatch.runs)
    LOOP
        squares := '{}';
        removed_ids := '{}';
        IF TG_OP <> 'INSERT' THEN
            SELECT array_agg(DISTINCT xmatch.change_square(ra_deg, dec_deg)), coalesce(array_agg(master_id::text), '{}')
            INTO squares, removed_ids FROM removed WHERE list_id = list.list_id;
        END IF;
        IF TG_OP <> 'DELETE' THEN
            squares := squares || ARRAY(
                SELECT DISTINCT xmatch.change_square(ra_deg, dec_deg) FROM added WHERE list_id = list.list_id);
        END IF;
        IF cardinality(squares) > 0 THEN
            PERFORM xmatch.log_change(list.name, squares, removed_ids);
        END IF;
    END LOOP;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION xmatch.log_masters IS 'Internal: logs where a statement changed master lists';
CREATE OR REPLACE TRIGGER log_insert AFTER INSERT ON xmatch.master_properties
REFERENCING NEW TABLE AS added EXECUTE FUNCTION xmatch.log_masters();
CREATE OR REPLACE TRIGGER log_update AFTER UPDATE ON xmatch.master_properties
REFERENCING OLD TABLE AS removed NEW TABLE AS added EXECUTE FUNCTION xmatch.log_masters();
CREATE OR REPLACE TRIGGER log_delete AFTER DELETE ON xmatch.master_properties
REFERENCING OLD TABLE AS removed EXECUTE FUNCTION xmatch.log_masters();

CREATE OR REPLACE FUNCTION xmatch.log_revision() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    -- A list's new revision may have moved no master. An unwatched table's hides changes that the log must not skip.
    IF EXISTS (SELECT FROM xmatch.runs WHERE OLD.name = ANY(catalogs))
        AND (NEW.kind = 'master_list' OR NOT xmatch.is_watched(OLD.name))
    THEN
        INSERT INTO xmatch.catalog_changes (catalog, revision, squares, removed_ids)
        VALUES (OLD.name, OLD.revision, CASE NEW.kind WHEN 'master_list' THEN '{}'::integer[] END, '{}');
    END IF;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION xmatch.log_revision IS 'Internal: logs a new revision that no statement may have logged';
CREATE OR REPLACE TRIGGER revisions_log AFTER UPDATE OF revision ON xmatch.catalogs
FOR EACH ROW WHEN (NEW.kind <> 'attached' AND NEW.revision <> OLD.revision) EXECUTE FUNCTION xmatch.log_revision();

CREATE OR REPLACE FUNCTION xmatch.forget_changes() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    -- Tidying can wait for the next run, and must never hold one up or make it fail.
    IF pg_try_advisory_xact_lock(x'786D6174'::integer, -6) THEN
        WITH needed AS MATERIALIZED (
            SELECT catalog, min(change_id) AS first_id FROM xmatch.catalog_changes
            WHERE catalog = ANY(OLD.catalogs)
              AND (catalog, revision) IN (SELECT unnest(catalogs), unnest(catalog_revisions) FROM xmatch.runs)
            GROUP BY catalog
        )
        DELETE FROM xmatch.catalog_changes AS change
        WHERE catalog = ANY(OLD.catalogs)
          AND NOT EXISTS (SELECT FROM needed WHERE needed.catalog = change.catalog AND first_id <= change.change_id);
    END IF;
    RETURN NULL;
EXCEPTION WHEN serialization_failure OR deadlock_detected THEN
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION xmatch.forget_changes IS 'Internal: deletes the logged changes that no run needs any more';
-- Deferred, since an update removes a run before it records the one that takes its place.
DROP TRIGGER IF EXISTS runs_forget ON xmatch.runs;
CREATE CONSTRAINT TRIGGER runs_forget AFTER DELETE ON xmatch.runs
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION xmatch.forget_changes();
