-- The types of the columns $2 of the table $1, each followed by those inside it.
WITH RECURSIVE parts (path, type, modifier) AS (
    SELECT ARRAY[array_position($2::text[], attname::text) - 1], atttypid, atttypmod
    FROM pg_attribute
    WHERE attrelid = to_regclass($1::text) AND attname::text = ANY ($2::text[])
  UNION ALL
    SELECT path || part.position, part.type, part.modifier
    FROM parts JOIN pg_type t ON t.oid = parts.type, LATERAL (
        SELECT 0, t.typbasetype, t.typtypmod WHERE t.typtype = 'd'
        UNION ALL SELECT 0, t.typelem, parts.modifier WHERE t.typtype <> 'd' AND t.typelem <> 0 AND t.typlen = -1
        UNION ALL SELECT attnum::int, atttypid, atttypmod FROM pg_attribute
                  WHERE attrelid = t.typrelid AND attnum > 0 AND NOT attisdropped
        UNION ALL SELECT 0, rngsubtype, -1 FROM pg_range WHERE rngtypid = t.oid
        -- PostgreSQL 13 has no multiranges, nor their column.
        UNION ALL SELECT 0, rngtypid, -1 FROM pg_range r
                  WHERE t.typtype = 'm' AND to_jsonb(r) ->> 'rngmultitypid' = t.oid::text
    ) AS part (position, type, modifier)
)
SELECT path[1], cardinality(path), typtype::text, typname::text, modifier,
       -- Where money has a decimal comma, its text is not tested.
       CASE WHEN 0::money::text ~ '^[^,]*$' THEN scale(0::money::numeric) END
FROM parts JOIN pg_type t ON t.oid = type
ORDER BY parts.path
