-- The constraints and unique indexes of the table $1 and of its partitions, with their columns in order.
WITH tables AS (
    SELECT to_regclass($1::text)::oid AS oid
    UNION SELECT relid FROM pg_partition_tree(to_regclass($1::text))
), rules (name, kind, owner, columns, target, target_columns, period) AS (
    SELECT conname, CASE WHEN conrelid = to_regclass($1::text) AND conparentid = 0 THEN contype::text ELSE '' END,
           conrelid, conkey, confrelid, confkey,
           -- The column is new in PostgreSQL 18.
           (to_jsonb(c) ->> 'conperiod')::bool
    FROM pg_constraint c WHERE conrelid IN (SELECT oid FROM tables)
  UNION ALL
    SELECT relname,
           CASE WHEN indrelid = to_regclass($1::text) AND indisvalid AND indpred IS NULL AND indexprs IS NULL
                THEN 'u' ELSE '' END,
           indrelid, indkey::int2[], 0, NULL, NULL
    FROM pg_index JOIN pg_class ON oid = indexrelid
    WHERE indrelid IN (SELECT oid FROM tables) AND indisunique
)
SELECT name::text,
       kind,
       ARRAY(SELECT attname::text
             FROM unnest(columns) WITH ORDINALITY AS k (number, place)
             JOIN pg_attribute ON attrelid = owner AND attnum = number
             ORDER BY place),
       CASE WHEN NOT pg_table_is_visible(t.oid) THEN n.nspname::text END,
       t.relname::text,
       ARRAY(SELECT attname::text
             FROM unnest(target_columns) WITH ORDINALITY AS k (number, place)
             JOIN pg_attribute ON attrelid = target AND attnum = number
             ORDER BY place),
       period
FROM rules
LEFT JOIN pg_class t ON t.oid = target
LEFT JOIN pg_namespace n ON n.oid = t.relnamespace
ORDER BY 1, 2
