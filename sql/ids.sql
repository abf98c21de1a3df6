-- Finding a source by its id, through an attached table's own index. {value} is an id as the catalogue shows it.

-- name: key_type
-- The base type of column $2 of the table whose quoted full name is $1, or NULL. It needs no right on that schema.
SELECT (SELECT format_type(coalesce(nullif(typbasetype, 0), atttypid), NULL)
        FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid JOIN pg_class ON pg_class.oid = attrelid
             JOIN pg_namespace ON pg_namespace.oid = relnamespace
        WHERE relname = (parse_ident($1))[2] AND nspname = (parse_ident($1))[1] AND attname = $2)

-- name: definition
-- The query of view $1, unless the view is missing or has a column $2 already.
SELECT (SELECT pg_get_viewdef(oid) FROM pg_class
        WHERE oid = to_regclass($1) AND NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = oid AND attname = $2))

-- name: with_key
-- Give a view the query {definition}, which has the key as one more column.
CREATE OR REPLACE VIEW {view} AS {definition}
COMMENT ON COLUMN {view}.{key} IS 'The id in the type that the table has it, for use with the table''s index [no unit]'

-- name: as_text
-- Text that has lost its collation, so that the column's own decides the comparison, as its index needs.
textin(textout({value}))

-- name: as_character
-- A padded id.
textin(textout({value}))::bpchar

-- name: as_uuid
-- A UUID, or NULL for text that spells none.
CASE WHEN {value} ~ '^[0-9a-f]{{8}}(-[0-9a-f]{{4}}){{3}}-[0-9a-f]{{12}}$' THEN {value}::uuid END

-- name: as_numeric
-- A decimal id, or NULL for text that spells none.
CASE WHEN {value}::text ~ '^(-?[0-9]+([.][0-9]+)?|NaN|-?Infinity)$' AND length({value}::text) < 1000
     THEN {value}::numeric END

-- name: as_float
-- A whole number that the table holds as a float.
{value}::float8

-- name: same
-- A condition: the row has this id. The key finds it, and the id itself tells 007 from 7.
{key} = {converted} AND {source_id} = {value}

-- name: among
-- A condition: the row's key is that of any id in the array {values}.
{key} = ANY(ARRAY(SELECT {converted} FROM unnest({values}) AS wanted (id)))
