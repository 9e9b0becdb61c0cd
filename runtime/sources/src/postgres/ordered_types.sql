-- Those of the types $1 that have an order, with their names in SQL and an enum's labels.
-- Last is whether a statement can name the type and its operators, as the user and as each of the roles $2.
WITH RECURSIVE parts (whole, type) AS (
    SELECT oid, oid FROM pg_type WHERE oid = ANY ($1::oid[])
  UNION
    SELECT whole, part
    FROM parts JOIN pg_type t ON t.oid = type,
    LATERAL (
        SELECT t.typbasetype WHERE t.typtype = 'd'
        UNION ALL SELECT t.typelem WHERE t.typelem <> 0 AND t.typlen = -1
        UNION ALL SELECT atttypid FROM pg_attribute WHERE attrelid = t.typrelid AND attnum > 0 AND NOT attisdropped
    ) AS inner_types (part)
), less_than (type, operator) AS (
    SELECT opcintype, amopopr
    FROM pg_opclass
    JOIN pg_am m ON m.oid = opcmethod AND amname = 'btree'
    JOIN pg_amop ON amopfamily = opcfamily AND amoplefttype = opcintype AND amoprighttype = opcintype
    WHERE opcdefault AND amopstrategy = 1
), unordered AS (
    SELECT whole
    FROM parts JOIN pg_type t ON t.oid = type
    WHERE t.typtype IN ('b', 'p') AND NOT (t.typelem <> 0 AND t.typlen = -1)
      AND t.oid NOT IN ('varchar'::regtype, 'cidr'::regtype)
      AND t.oid NOT IN (SELECT type FROM less_than)
)
SELECT t.oid::int8,
       format_type(t.oid, -1),
       CASE WHEN t.typtype = 'e' THEN
           ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder)
       END,
       NOT EXISTS (SELECT FROM less_than WHERE type = t.oid AND operator::regoperator::text !~ '^(<[(]|#<#[(]hstore,)')
           AND NOT EXISTS (SELECT FROM pg_roles u
                           WHERE (u.rolname = current_user OR u.rolname = ANY ($2::text[]))
                             AND NOT has_schema_privilege(u.oid, t.typnamespace, 'USAGE'))
FROM pg_type t
WHERE t.oid = ANY ($1::oid[]) AND t.oid NOT IN (SELECT whole FROM unordered)
