-- A result table beside the columns of its catalogues. A catalogue's alias is its role: left, right, right2...

-- name: joined
-- The chosen columns, from one of the row sets below and the catalogues that are joined to it.
(SELECT {columns} FROM {rows} {catalogs})

-- name: stored
-- The table's own rows.
{result} AS result

-- name: pairs
-- The rows that name a right source.
(SELECT * FROM {result} AS result WHERE {has_partner}) AS result

-- name: beside
-- Put each row's source of one catalogue beside it.
LEFT JOIN {catalog} AS {role} ON {same_source}

-- name: with_the_rest
-- The same, with a row for each source that no row names.
-- FULL, so that no result is lost if an attached table has lost a row since the run.
FULL JOIN {catalog} AS {role} ON {same_source}

-- name: unmatched
-- The left sources that are not among {matches}.
(SELECT * FROM {left_catalog} AS "left"
 WHERE NOT EXISTS (SELECT FROM {matches} AS result WHERE result.{matched_id} = {left_id})) AS "left"

-- name: some_sources
-- Those of a catalogue's {rows} that have some ids.
(SELECT * FROM {rows} AS given WHERE {has_id})

-- name: published
-- What a view in DaCHS selects.
SELECT {columns} FROM {rows} AS published

-- name: comment
-- The comment on the table or view $1.
SELECT obj_description($1::regclass, 'pg_class')

-- name: reserved_words
-- The words that cannot name a column without quotes.
SELECT array_agg(word) FROM pg_get_keywords() WHERE catcode IN ('R', 'T')

-- name: packed_by_pages
-- The aggregates {packed} of each run of a table's disk pages. One statement sees one state of the table.
SELECT run.*
FROM generate_series(0, pg_relation_size({name}::regclass) / current_setting('block_size')::int, {pages}) AS "$page",
     LATERAL (SELECT {packed} FROM {table}
              WHERE ctid >= ('(' || "$page" || ',0)')::tid AND ctid < ('(' || "$page" + {pages} || ',0)')::tid) AS run

-- name: packed_by_rows
-- The aggregates {packed} of so many rows of a relation at a time.
SELECT {packed} FROM (SELECT *, row_number() OVER () / {rows} AS "$batch" FROM {relation} AS stored) AS numbered
GROUP BY "$batch"

-- name: stored_bytes
-- The size of table $1 on disk, with its long texts.
SELECT pg_table_size($1::regclass)
