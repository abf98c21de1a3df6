-- The reader and writer roles.

-- name: is_owner
-- Whether this session has the rights of the user who set the database up, and that user's quoted name.
SELECT pg_has_role(relowner, 'USAGE'), relowner::regrole::text FROM pg_class WHERE oid = 'xmatch.roles'::regclass

-- name: exists
-- Whether the server has a role or a user called $1.
SELECT EXISTS (SELECT FROM pg_roles WHERE rolname = $1)

-- name: quoted_names
-- The reader and the writer role, quoted. NULL until `roles create`, and on a server that lacks them.
SELECT (SELECT to_regrole(quote_ident(name))::text FROM xmatch.roles WHERE kind = 'reader'),
       (SELECT to_regrole(quote_ident(name))::text FROM xmatch.roles WHERE kind = 'writer')

-- name: acts_as
-- Whether this session has the rights of role $1.
SELECT pg_has_role($1::name, 'USAGE')

-- name: relations
-- Each table, view and sequence in the schema xmatch: its name, its table's name if it is a table's sequence,
-- whether it is a sequence, whether any right on it was ever granted or revoked, and whether we act as its owner.
SELECT relname::text,
       coalesce((SELECT owner.relname::text FROM pg_depend JOIN pg_class AS owner ON owner.oid = refobjid
                 WHERE (classid, objid, refclassid) = ('pg_class'::regclass, held.oid, 'pg_class'::regclass)
                   AND held.relkind = 'S' AND deptype IN ('a', 'i')), relname::text),
       relkind = 'S', relacl IS NOT NULL, pg_has_role(relowner, 'USAGE')
FROM pg_class AS held WHERE relnamespace = 'xmatch'::regnamespace AND relkind IN ('r', 'p', 'v', 'm', 'f', 'S')

-- name: functions
-- The signatures of the functions in the schema xmatch that have any of the names $1.
SELECT ARRAY(SELECT oid::regprocedure::text FROM pg_proc
             WHERE pronamespace = 'xmatch'::regnamespace AND proname = ANY($1::text[]))

-- name: made_for_owner
-- If we act for the user who set the database up: the name of each table, view and function of our own in the schema
-- xmatch, and the statement that gives it to that user.
SELECT name::text, format('ALTER %s OWNER TO %s', what, roles.relowner::regrole)
FROM (SELECT relname, 'TABLE ' || oid::regclass, relowner FROM pg_class
      WHERE relnamespace = 'xmatch'::regnamespace AND relkind IN ('r', 'v')
      UNION ALL
      SELECT proname, 'ROUTINE ' || oid::regprocedure, proowner FROM pg_proc WHERE pronamespace = 'xmatch'::regnamespace
     ) AS made (name, what, maker), pg_class AS roles
WHERE roles.oid = 'xmatch.roles'::regclass AND pg_has_role(roles.relowner, 'USAGE')
  AND maker <> roles.relowner AND pg_get_userbyid(maker) = current_user

-- name: open_table
-- Open one table or view of the schema xmatch. It stays with its owner, so a writer can change only its rows.
GRANT SELECT ON {relation} TO {reader};
GRANT SELECT, INSERT, UPDATE, DELETE ON {relation} TO {writer}

-- name: close_table
-- Take away all that both roles may do with a table, a view or a sequence.
REVOKE ALL ON {relation} FROM {reader}, {writer}

-- name: open_sequence
-- Open one sequence of the schema xmatch.
GRANT SELECT ON SEQUENCE {relation} TO {reader};
GRANT SELECT, USAGE ON SEQUENCE {relation} TO {writer}

-- name: keep_the_past
-- Writers add to the feed and to the masters' histories, and change neither. A dropped list's history goes by cascade.
REVOKE INSERT, UPDATE, DELETE ON xmatch.roles, xmatch.alembic_version FROM {writer};
REVOKE UPDATE, DELETE ON xmatch.feed, xmatch.master_events FROM {writer}

-- name: open_later_tables
-- Open whatever the owner adds to the schema xmatch.
ALTER DEFAULT PRIVILEGES FOR ROLE {owner} IN SCHEMA xmatch GRANT SELECT ON TABLES TO {reader};
ALTER DEFAULT PRIVILEGES FOR ROLE {owner} IN SCHEMA xmatch GRANT SELECT ON SEQUENCES TO {reader};
ALTER DEFAULT PRIVILEGES FOR ROLE {owner} IN SCHEMA xmatch GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO {writer};
ALTER DEFAULT PRIVILEGES FOR ROLE {owner} IN SCHEMA xmatch GRANT SELECT, USAGE ON SEQUENCES TO {writer}

-- name: opens_later_tables
-- Whether `open_later_tables` is in force for the writer role $1.
SELECT EXISTS (SELECT FROM pg_default_acl, aclexplode(defaclacl)
               WHERE defaclnamespace = 'xmatch'::regnamespace AND grantee = $1::regrole)

-- name: close_later_tables
-- Undo `open_later_tables`.
ALTER DEFAULT PRIVILEGES FOR ROLE {owner} IN SCHEMA xmatch REVOKE ALL ON TABLES FROM {reader}, {writer};
ALTER DEFAULT PRIVILEGES FOR ROLE {owner} IN SCHEMA xmatch REVOKE ALL ON SEQUENCES FROM {reader}, {writer}

-- name: handed_over
-- Those of the schemas catalogs and results that role $1 owns, as it did after an earlier release's `roles create`.
SELECT ARRAY(SELECT nspname::text FROM pg_namespace
             WHERE nspname IN ('catalogs', 'results') AND nspowner = $1::regrole ORDER BY 1)

-- name: take_back
-- Give a schema back to the user who set the database up, and let writers go on creating in it.
ALTER SCHEMA {schema} OWNER TO {owner};
GRANT USAGE, CREATE ON SCHEMA {schema} TO {writer}

-- name: open_schemas
-- Let both roles into the database and our schemas, and writers create catalogues and results.
GRANT CONNECT, TEMPORARY ON DATABASE {database} TO {reader}, {writer};
GRANT USAGE ON SCHEMA xmatch, catalogs, results TO {reader}, {writer};
GRANT CREATE ON SCHEMA catalogs, results TO {writer}

-- name: closed_schemas
-- The schemas, each with its owner, in which the reader role $1 or the writer role $2 lacks a right that it needs.
SELECT nspname::text, nspowner::regrole::text FROM pg_namespace
WHERE nspname IN ('xmatch', 'catalogs', 'results') AND NOT (
    has_schema_privilege($1::regrole, oid, 'USAGE') AND has_schema_privilege($2::regrole, oid, 'USAGE')
    AND (nspname = 'xmatch' OR has_schema_privilege($2::regrole, oid, 'CREATE')))
ORDER BY 1

-- name: open_to_all
-- The tables and views in our schemas that were granted to PUBLIC, and that only the schema's rights keep from role $1.
SELECT ARRAY(SELECT DISTINCT format('%s.%I', relnamespace::regnamespace, relname) FROM pg_class, aclexplode(relacl)
             WHERE relnamespace::regnamespace::text IN ('xmatch', 'catalogs', 'results') AND grantee = 0
               AND NOT has_schema_privilege($1::regrole, relnamespace, 'USAGE') ORDER BY 1)

-- name: share_all
-- Give the tables of every catalogue and run to the roles.
SELECT xmatch.share(name) FROM (SELECT name FROM xmatch.catalogs UNION SELECT name FROM xmatch.runs) AS held

-- name: members
-- The direct members of role $1, in order.
-- From PostgreSQL 16, a role's maker has a membership that only lets it add members.
SELECT DISTINCT pg_get_userbyid(member) AS member
FROM pg_auth_members JOIN pg_roles ON pg_roles.oid = roleid
WHERE rolname = $1 AND (pg_has_role(member, roleid, 'USAGE') OR NOT admin_option) ORDER BY 1

-- name: inherits
-- Whether user $1 has the rights of role $2, by any route.
SELECT pg_has_role($1::name, $2::name, 'USAGE')
