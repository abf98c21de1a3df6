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

-- name: open_up
-- Give the reader and writer roles their rights on all that the database holds.
-- The schema xmatch stays with its owner, so a writer can change its rows but not its tables or functions.
GRANT USAGE ON SCHEMA xmatch, catalogs, results TO {reader}, {writer};
GRANT SELECT ON ALL TABLES IN SCHEMA xmatch TO {reader};
GRANT SELECT ON ALL SEQUENCES IN SCHEMA xmatch TO {reader};
GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA xmatch TO {writer};
GRANT SELECT, USAGE ON ALL SEQUENCES IN SCHEMA xmatch TO {writer};
GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA xmatch TO {writer};
REVOKE INSERT, UPDATE, DELETE ON xmatch.roles, xmatch.alembic_version FROM {writer};
REVOKE UPDATE, DELETE ON xmatch.feed FROM {writer};
-- For the tables that an upgrade adds.
ALTER DEFAULT PRIVILEGES FOR ROLE {owner} IN SCHEMA xmatch GRANT SELECT ON TABLES TO {reader};
ALTER DEFAULT PRIVILEGES FOR ROLE {owner} IN SCHEMA xmatch GRANT SELECT ON SEQUENCES TO {reader};
ALTER DEFAULT PRIVILEGES FOR ROLE {owner} IN SCHEMA xmatch GRANT SELECT, INSERT, UPDATE, DELETE ON TABLES TO {writer};
ALTER DEFAULT PRIVILEGES FOR ROLE {owner} IN SCHEMA xmatch GRANT SELECT, USAGE ON SEQUENCES TO {writer};
GRANT CONNECT, TEMPORARY ON DATABASE {database} TO {reader}, {writer};
ALTER SCHEMA catalogs OWNER TO {writer};
ALTER SCHEMA results OWNER TO {writer};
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
