-- What would keep a stream of the table $1 from being right. $2 and $3 are the names of its triggers.
WITH RECURSIVE tree (oid) AS (
    SELECT to_regclass($1::text)::oid
  UNION
    SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = tree.oid
), members AS (
    SELECT c.* FROM tree JOIN pg_class c USING (oid)
), columns AS (
    SELECT attnum, atttypid, attisdropped, xmin FROM pg_attribute WHERE attrelid = to_regclass($1::text) AND attnum > 0
), triggers AS (
    SELECT tgrelid, tgenabled, xmin FROM pg_trigger WHERE tgname::text IN ($2::text, $3::text)
), parts (part) AS (
    -- A new file shows a partition's TRUNCATE. A new version of a column shows an ALTER TABLE that may have rewritten
    -- its values, and one of a trigger shows that it may have been disabled for a while.
    SELECT oid || ' ' || relfilenode FROM members WHERE oid <> to_regclass($1::text)
    UNION ALL SELECT attnum || ' ' || xmin FROM columns
    UNION ALL SELECT tgrelid || ' ' || xmin FROM triggers WHERE tgrelid IN (SELECT oid FROM members)
    UNION ALL SELECT e.oid || ' ' || enumlabel
              FROM columns JOIN pg_type t ON t.oid = atttypid JOIN pg_enum e ON enumtypid IN (t.oid, t.typelem, t.typbasetype)
)
SELECT relnamespace::regnamespace::text,
       (SELECT sum(hashtext(part))::text FROM parts),
       (SELECT min(other.oid::regclass::text) FROM triggers JOIN pg_class other ON other.oid = tgrelid
        WHERE other.relname = root.relname AND other.oid <> root.oid),
       row_security_active(root.oid),
       EXISTS (SELECT FROM columns WHERE NOT attisdropped AND NOT has_column_privilege(root.oid, attnum, 'SELECT')),
       EXISTS (SELECT FROM members WHERE relkind = 'f'),
       EXISTS (SELECT FROM triggers JOIN members ON oid = tgrelid WHERE tgenabled IN ('D', 'R')),
       EXISTS (SELECT FROM columns JOIN pg_type t ON t.oid = atttypid, pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
               WHERE typoutput IN ('json_out'::regproc, 'jsonb_out'::regproc)
                 AND nspname = 'caprail_live' AND proname = 'record' AND prosrc NOT LIKE '%caprail null%'),
       EXISTS (SELECT FROM members WHERE relpersistence = 'u'),
       EXISTS (SELECT FROM pg_subscription_rel JOIN members ON oid = srrelid
               WHERE NOT EXISTS (SELECT FROM triggers WHERE tgrelid = srrelid AND tgenabled = 'A')),
       EXISTS (SELECT FROM pg_constraint WHERE conrelid = root.oid AND contype = 'p' AND condeferrable),
       EXISTS (SELECT FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
               WHERE tgrelid = root.oid AND tgtype & 1 = 1 /* FOR EACH ROW */ AND NOT tgisinternal
                 AND prosrc ~* ('\m(update|delete\s+from)\s+(only\s+)?(\S+\.)?"?'
                                || regexp_replace(root.relname, '\W', '.', 'g') || '\M') COLLATE "default")
FROM pg_class root
WHERE root.oid = to_regclass($1::text)
