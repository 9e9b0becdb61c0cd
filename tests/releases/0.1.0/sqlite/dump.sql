CREATE TABLE maker (
    id INTEGER PRIMARY KEY,
    name VARCHAR(50) NOT NULL
);
CREATE TABLE item (
    id BIGINT PRIMARY KEY,
    tenant VARCHAR(20) NOT NULL,
    maker_id INTEGER REFERENCES maker (id),
    name VARCHAR(80) NOT NULL,
    price NUMERIC(10, 2),
    weight DOUBLE PRECISION,
    sold BOOLEAN,
    due DATE,
    made DATETIME(6) NULL,
    photo BLOB,
    attrs JSON,
    secret VARCHAR(20)
);
CREATE TABLE caprail_log (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    format INTEGER NOT NULL,
    epoch TEXT NOT NULL,
    head INTEGER NOT NULL
);
CREATE TABLE caprail_tracked (
    name TEXT PRIMARY KEY,
    definition TEXT NOT NULL,
    pruned INTEGER NOT NULL
);
CREATE TABLE caprail_changes (
    id INTEGER PRIMARY KEY,
    seq INTEGER,
    tracked TEXT NOT NULL,
    logged_at INTEGER NOT NULL,
    old_row TEXT,
    new_row TEXT
);
CREATE TABLE caprail_collections_v1 (
    tenant text NOT NULL,
    collection text NOT NULL,
    epoch bigint NOT NULL,
    head bigint NOT NULL,
    purged bigint NOT NULL,
    oldest bigint NOT NULL,
    PRIMARY KEY (tenant, collection)
);
CREATE TABLE caprail_documents_v1_users_memos_63376ac8ace4 (
    tenant text NOT NULL,
    collection text NOT NULL,
    id text NOT NULL,
    seq bigint NOT NULL,
    version bigint NOT NULL,
    created_at bigint NOT NULL,
    updated_at bigint NOT NULL,
    deleted bigint NOT NULL,
    data text NOT NULL,
    keys text NOT NULL,
    PRIMARY KEY (tenant, collection, id)
);
CREATE TABLE caprail_executions (
    id           TEXT PRIMARY KEY,
    capability   TEXT NOT NULL,
    tenant       TEXT NOT NULL,
    action       TEXT NOT NULL,
    status       TEXT NOT NULL,
    created_at   BIGINT NOT NULL,
    started_at   BIGINT,
    completed_at BIGINT,
    -- Until when some server vouches that the call is under way. Null once it has ended.
    leased_until BIGINT,
    error        TEXT,
    input        TEXT NOT NULL,
    output       TEXT
);
CREATE TABLE caprail_formats (
    name    TEXT PRIMARY KEY,
    version BIGINT NOT NULL
);
INSERT INTO maker VALUES (1, 'Forge');
INSERT INTO maker VALUES (2, 'Ropery');
INSERT INTO item VALUES (7, 'globex', 1, 'lantern', NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'hidden');
INSERT INTO item VALUES (1, 'acme', 1, 'anvil "𝄞"', 20.1, 0.1, 0, '2024-03-01', '2024-03-01 06:30:00.123456', X'00FF', '{"size":3}', NULL);
INSERT INTO item VALUES (2, 'acme', 1, '100% horn', 0.2, NULL, 0, NULL, '2024-03-02 00:00:00', NULL, NULL, NULL);
INSERT INTO item VALUES (9007199254740993, 'acme', 2, 'rope', 5, NULL, NULL, NULL, '2024-03-03 00:00:00', NULL, NULL, NULL);
INSERT INTO caprail_log VALUES (1, 1, '99621d1f', 16);
INSERT INTO caprail_tracked VALUES ('item_4a33eacd5fa6', '05d960443bcc', 5);
INSERT INTO caprail_tracked VALUES ('caprail_documents_v1_38830a33b944', '210e225eb614', 6);
INSERT INTO caprail_changes VALUES (1, 5, 'item_4a33eacd5fa6', 1797757374154, NULL, NULL);
INSERT INTO caprail_changes VALUES (2, 6, 'caprail_documents_v1_38830a33b944', 1797757374234, NULL, NULL);
INSERT INTO caprail_changes VALUES (3, 1, 'item_4a33eacd5fa6', 1797757374333, NULL, '{"id":"1","tenant":"''acme''","maker_id":"1","name":"''anvil \"𝄞\"''","price":"20.1","weight":"0.1","sold":"1","due":"''2024-03-01''","made":"''2024-03-01 06:30:00.123456''","photo":"X''00FF''","attrs":"''{\"size\":3}''","secret":"NULL"}');
INSERT INTO caprail_changes VALUES (4, 2, 'item_4a33eacd5fa6', 1797757374336, NULL, '{"id":"2","tenant":"''acme''","maker_id":"1","name":"''100% horn''","price":"0.2","weight":"NULL","sold":"0","due":"NULL","made":"''2024-03-02 00:00:00''","photo":"NULL","attrs":"NULL","secret":"NULL"}');
INSERT INTO caprail_changes VALUES (5, 3, 'item_4a33eacd5fa6', 1797757374337, NULL, '{"id":"9007199254740993","tenant":"''acme''","maker_id":"2","name":"''rope''","price":"5","weight":"NULL","sold":"NULL","due":"NULL","made":"''2024-03-03 00:00:00''","photo":"NULL","attrs":"NULL","secret":"NULL"}');
INSERT INTO caprail_changes VALUES (6, 4, 'item_4a33eacd5fa6', 1797757374337, NULL, '{"id":"4","tenant":"''acme''","maker_id":"NULL","name":"''chalk''","price":"NULL","weight":"NULL","sold":"NULL","due":"NULL","made":"NULL","photo":"NULL","attrs":"NULL","secret":"NULL"}');
INSERT INTO caprail_changes VALUES (7, 7, 'item_4a33eacd5fa6', 1797757374367, '{"id":"1","tenant":"''acme''","maker_id":"1","name":"''anvil \"𝄞\"''","price":"20.1","weight":"0.1","sold":"1","due":"''2024-03-01''","made":"''2024-03-01 06:30:00.123456''","photo":"X''00FF''","attrs":"''{\"size\":3}''","secret":"NULL"}', '{"id":"1","tenant":"''acme''","maker_id":"1","name":"''anvil \"𝄞\"''","price":"20.1","weight":"0.1","sold":"0","due":"''2024-03-01''","made":"''2024-03-01 06:30:00.123456''","photo":"X''00FF''","attrs":"''{\"size\":3}''","secret":"NULL"}');
INSERT INTO caprail_changes VALUES (8, 8, 'item_4a33eacd5fa6', 1797757374379, '{"id":"4","tenant":"''acme''","maker_id":"NULL","name":"''chalk''","price":"NULL","weight":"NULL","sold":"NULL","due":"NULL","made":"NULL","photo":"NULL","attrs":"NULL","secret":"NULL"}', NULL);
INSERT INTO caprail_changes VALUES (9, 9, 'caprail_documents_v1_38830a33b944', 1797757374400, NULL, '{"tenant":"''acme''","collection":"''users/ada/memos''","id":"''m0''","seq":"1","version":"1","created_at":"1797757374391","updated_at":"1797757374391","deleted":"0","data":"''{\"topic\":\"t\",\"rank\":null}''","keys":"''{\"version\":\"22500011\",\"createdAt\":\"22500131797757374391\",\"updatedAt\":\"22500131797757374391\",\"deleted\":\"10\",\"topic\":\"3t\",\"rank\":\"0\"}''"}');
INSERT INTO caprail_changes VALUES (10, 10, 'caprail_documents_v1_38830a33b944', 1797757374415, NULL, '{"tenant":"''acme''","collection":"''users/ada/memos''","id":"''m1''","seq":"2","version":"1","created_at":"1797757374412","updated_at":"1797757374412","deleted":"0","data":"''{\"topic\":\"t\",\"rank\":true}''","keys":"''{\"version\":\"22500011\",\"createdAt\":\"22500131797757374412\",\"updatedAt\":\"22500131797757374412\",\"deleted\":\"10\",\"topic\":\"3t\",\"rank\":\"11\"}''"}');
INSERT INTO caprail_changes VALUES (11, 11, 'caprail_documents_v1_38830a33b944', 1797757374427, NULL, '{"tenant":"''acme''","collection":"''users/ada/memos''","id":"''m2''","seq":"3","version":"1","created_at":"1797757374425","updated_at":"1797757374425","deleted":"0","data":"''{\"topic\":\"t\",\"rank\":-2.50}''","keys":"''{\"version\":\"22500011\",\"createdAt\":\"22500131797757374425\",\"updatedAt\":\"22500131797757374425\",\"deleted\":\"10\",\"topic\":\"3t\",\"rank\":\"204999974~\"}''"}');
INSERT INTO caprail_changes VALUES (12, 12, 'caprail_documents_v1_38830a33b944', 1797757374432, NULL, '{"tenant":"''acme''","collection":"''users/ada/memos''","id":"''m3''","seq":"4","version":"1","created_at":"1797757374432","updated_at":"1797757374432","deleted":"0","data":"''{\"topic\":\"t\",\"rank\":9007199254740993}''","keys":"''{\"version\":\"22500011\",\"createdAt\":\"22500131797757374432\",\"updatedAt\":\"22500131797757374432\",\"deleted\":\"10\",\"topic\":\"3t\",\"rank\":\"22500169007199254740993\"}''"}');
INSERT INTO caprail_changes VALUES (13, 13, 'caprail_documents_v1_38830a33b944', 1797757374440, NULL, '{"tenant":"''acme''","collection":"''users/ada/memos''","id":"''m4''","seq":"5","version":"1","created_at":"1797757374439","updated_at":"1797757374439","deleted":"0","data":"''{\"topic\":\"t\",\"rank\":\"é\"}''","keys":"''{\"version\":\"22500011\",\"createdAt\":\"22500131797757374439\",\"updatedAt\":\"22500131797757374439\",\"deleted\":\"10\",\"topic\":\"3t\",\"rank\":\"3é\"}''"}');
INSERT INTO caprail_changes VALUES (14, 14, 'caprail_documents_v1_38830a33b944', 1797757374449, NULL, '{"tenant":"''acme''","collection":"''users/ada/memos''","id":"''m5''","seq":"6","version":"1","created_at":"1797757374449","updated_at":"1797757374449","deleted":"0","data":"''{\"topic\":\"t\",\"rank\":[1]}''","keys":"''{\"version\":\"22500011\",\"createdAt\":\"22500131797757374449\",\"updatedAt\":\"22500131797757374449\",\"deleted\":\"10\",\"topic\":\"3t\",\"rank\":\"4[1]\"}''"}');
INSERT INTO caprail_changes VALUES (15, 15, 'caprail_documents_v1_38830a33b944', 1797757374467, NULL, '{"tenant":"''acme''","collection":"''users/ada/memos''","id":"''m6''","seq":"7","version":"1","created_at":"1797757374466","updated_at":"1797757374466","deleted":"0","data":"''{\"topic\":\"t\",\"rank\":{\"a\":1}}''","keys":"''{\"version\":\"22500011\",\"createdAt\":\"22500131797757374466\",\"updatedAt\":\"22500131797757374466\",\"deleted\":\"10\",\"topic\":\"3t\",\"rank\":\"4{\\\"a\\\":1}\"}''"}');
INSERT INTO caprail_changes VALUES (16, 16, 'caprail_documents_v1_38830a33b944', 1797757374499, '{"tenant":"''acme''","collection":"''users/ada/memos''","id":"''m0''","seq":"1","version":"1","created_at":"1797757374391","updated_at":"1797757374391","deleted":"0","data":"''{\"topic\":\"t\",\"rank\":null}''","keys":"''{\"version\":\"22500011\",\"createdAt\":\"22500131797757374391\",\"updatedAt\":\"22500131797757374391\",\"deleted\":\"10\",\"topic\":\"3t\",\"rank\":\"0\"}''"}', '{"tenant":"''acme''","collection":"''users/ada/memos''","id":"''m0''","seq":"8","version":"2","created_at":"1797757374391","updated_at":"1797757374495","deleted":"1","data":"''{}''","keys":"''{\"version\":\"22500012\",\"createdAt\":\"22500131797757374391\",\"updatedAt\":\"22500131797757374495\",\"deleted\":\"11\"}''"}');
INSERT INTO caprail_collections_v1 VALUES ('acme', 'users/ada/memos', 1797757374391, 8, 0, 1797757374495);
INSERT INTO caprail_documents_v1_users_memos_63376ac8ace4 VALUES ('acme', 'users/ada/memos', 'm0', 8, 2, 1797757374391, 1797757374495, 1, '{}', '{"version":"22500012","createdAt":"22500131797757374391","updatedAt":"22500131797757374495","deleted":"11"}');
INSERT INTO caprail_documents_v1_users_memos_63376ac8ace4 VALUES ('acme', 'users/ada/memos', 'm1', 2, 1, 1797757374412, 1797757374412, 0, '{"topic":"t","rank":true}', '{"version":"22500011","createdAt":"22500131797757374412","updatedAt":"22500131797757374412","deleted":"10","topic":"3t","rank":"11"}');
INSERT INTO caprail_documents_v1_users_memos_63376ac8ace4 VALUES ('acme', 'users/ada/memos', 'm2', 3, 1, 1797757374425, 1797757374425, 0, '{"topic":"t","rank":-2.50}', '{"version":"22500011","createdAt":"22500131797757374425","updatedAt":"22500131797757374425","deleted":"10","topic":"3t","rank":"204999974~"}');
INSERT INTO caprail_documents_v1_users_memos_63376ac8ace4 VALUES ('acme', 'users/ada/memos', 'm3', 4, 1, 1797757374432, 1797757374432, 0, '{"topic":"t","rank":9007199254740993}', '{"version":"22500011","createdAt":"22500131797757374432","updatedAt":"22500131797757374432","deleted":"10","topic":"3t","rank":"22500169007199254740993"}');
INSERT INTO caprail_documents_v1_users_memos_63376ac8ace4 VALUES ('acme', 'users/ada/memos', 'm4', 5, 1, 1797757374439, 1797757374439, 0, '{"topic":"t","rank":"é"}', '{"version":"22500011","createdAt":"22500131797757374439","updatedAt":"22500131797757374439","deleted":"10","topic":"3t","rank":"3é"}');
INSERT INTO caprail_documents_v1_users_memos_63376ac8ace4 VALUES ('acme', 'users/ada/memos', 'm5', 6, 1, 1797757374449, 1797757374449, 0, '{"topic":"t","rank":[1]}', '{"version":"22500011","createdAt":"22500131797757374449","updatedAt":"22500131797757374449","deleted":"10","topic":"3t","rank":"4[1]"}');
INSERT INTO caprail_documents_v1_users_memos_63376ac8ace4 VALUES ('acme', 'users/ada/memos', 'm6', 7, 1, 1797757374466, 1797757374466, 0, '{"topic":"t","rank":{"a":1}}', '{"version":"22500011","createdAt":"22500131797757374466","updatedAt":"22500131797757374466","deleted":"10","topic":"3t","rank":"4{\"a\":1}"}');
INSERT INTO caprail_executions VALUES ('192faeed-7c86-4cb6-8f12-732cbebdbec2', 'shop', 'acme', 'echo', 'COMPLETED', 1797757374512682, 1797757374515351, 1797757374518704, NULL, NULL, '{"n":1}', '{"n":1}');
INSERT INTO caprail_executions VALUES ('c658f675-6f33-49cf-8429-bc6cd4c69eca', 'shop', 'acme', 'echo', 'COMPLETED', 1797757374529723, 1797757374532537, 1797757374535033, NULL, NULL, '{"n":19.90}', '{"n":19.90}');
INSERT INTO caprail_formats VALUES ('executions', 1);
CREATE INDEX caprail_changes_in_order ON caprail_changes (seq);
CREATE INDEX caprail_changes_by_table ON caprail_changes (tracked, seq);
CREATE TRIGGER caprail_item_4a33eacd5fa6_insert AFTER insert ON "item" BEGIN
    UPDATE caprail_log SET head = head + 1;
    INSERT INTO caprail_changes (seq, tracked, logged_at, old_row, new_row)
    VALUES ((SELECT head FROM caprail_log), 'item_4a33eacd5fa6', CAST((julianday('now') - 2440587.5) * 86400000 AS INTEGER), NULL, (SELECT json_group_object(column1, column2) FROM (VALUES
        ('id', quote(NEW."id")),
        ('tenant', quote(NEW."tenant")),
        ('maker_id', quote(NEW."maker_id")),
        ('name', quote(NEW."name")),
        ('price', quote(NEW."price")),
        ('weight', quote(NEW."weight")),
        ('sold', quote(NEW."sold")),
        ('due', quote(NEW."due")),
        ('made', quote(NEW."made")),
        ('photo', quote(NEW."photo")),
        ('attrs', quote(NEW."attrs")),
        ('secret', quote(NEW."secret")))));
END;
CREATE TRIGGER caprail_item_4a33eacd5fa6_update AFTER update ON "item" BEGIN
    UPDATE caprail_log SET head = head + 1;
    INSERT INTO caprail_changes (seq, tracked, logged_at, old_row, new_row)
    VALUES ((SELECT head FROM caprail_log), 'item_4a33eacd5fa6', CAST((julianday('now') - 2440587.5) * 86400000 AS INTEGER), (SELECT json_group_object(column1, column2) FROM (VALUES
        ('id', quote(OLD."id")),
        ('tenant', quote(OLD."tenant")),
        ('maker_id', quote(OLD."maker_id")),
        ('name', quote(OLD."name")),
        ('price', quote(OLD."price")),
        ('weight', quote(OLD."weight")),
        ('sold', quote(OLD."sold")),
        ('due', quote(OLD."due")),
        ('made', quote(OLD."made")),
        ('photo', quote(OLD."photo")),
        ('attrs', quote(OLD."attrs")),
        ('secret', quote(OLD."secret")))), (SELECT json_group_object(column1, column2) FROM (VALUES
        ('id', quote(NEW."id")),
        ('tenant', quote(NEW."tenant")),
        ('maker_id', quote(NEW."maker_id")),
        ('name', quote(NEW."name")),
        ('price', quote(NEW."price")),
        ('weight', quote(NEW."weight")),
        ('sold', quote(NEW."sold")),
        ('due', quote(NEW."due")),
        ('made', quote(NEW."made")),
        ('photo', quote(NEW."photo")),
        ('attrs', quote(NEW."attrs")),
        ('secret', quote(NEW."secret")))));
END;
CREATE TRIGGER caprail_item_4a33eacd5fa6_delete AFTER delete ON "item" BEGIN
    UPDATE caprail_log SET head = head + 1;
    INSERT INTO caprail_changes (seq, tracked, logged_at, old_row, new_row)
    VALUES ((SELECT head FROM caprail_log), 'item_4a33eacd5fa6', CAST((julianday('now') - 2440587.5) * 86400000 AS INTEGER), (SELECT json_group_object(column1, column2) FROM (VALUES
        ('id', quote(OLD."id")),
        ('tenant', quote(OLD."tenant")),
        ('maker_id', quote(OLD."maker_id")),
        ('name', quote(OLD."name")),
        ('price', quote(OLD."price")),
        ('weight', quote(OLD."weight")),
        ('sold', quote(OLD."sold")),
        ('due', quote(OLD."due")),
        ('made', quote(OLD."made")),
        ('photo', quote(OLD."photo")),
        ('attrs', quote(OLD."attrs")),
        ('secret', quote(OLD."secret")))), NULL);
END;
CREATE INDEX caprail_documents_v1_users_memos_63376ac8ace4_log
    ON caprail_documents_v1_users_memos_63376ac8ace4 (tenant, collection, seq);
CREATE INDEX caprail_documents_v1_users_memos_63376ac8ace4_gone
    ON caprail_documents_v1_users_memos_63376ac8ace4 (tenant, collection, seq) WHERE deleted = 1;
CREATE TRIGGER caprail_caprail_documents_v1_38830a33b944_insert AFTER insert ON "caprail_documents_v1_users_memos_63376ac8ace4" BEGIN
    UPDATE caprail_log SET head = head + 1;
    INSERT INTO caprail_changes (seq, tracked, logged_at, old_row, new_row)
    VALUES ((SELECT head FROM caprail_log), 'caprail_documents_v1_38830a33b944', CAST((julianday('now') - 2440587.5) * 86400000 AS INTEGER), NULL, (SELECT json_group_object(column1, column2) FROM (VALUES
        ('tenant', quote(NEW."tenant")),
        ('collection', quote(NEW."collection")),
        ('id', quote(NEW."id")),
        ('seq', quote(NEW."seq")),
        ('version', quote(NEW."version")),
        ('created_at', quote(NEW."created_at")),
        ('updated_at', quote(NEW."updated_at")),
        ('deleted', quote(NEW."deleted")),
        ('data', quote(NEW."data")),
        ('keys', quote(NEW."keys")))));
END;
CREATE TRIGGER caprail_caprail_documents_v1_38830a33b944_update AFTER update ON "caprail_documents_v1_users_memos_63376ac8ace4" BEGIN
    UPDATE caprail_log SET head = head + 1;
    INSERT INTO caprail_changes (seq, tracked, logged_at, old_row, new_row)
    VALUES ((SELECT head FROM caprail_log), 'caprail_documents_v1_38830a33b944', CAST((julianday('now') - 2440587.5) * 86400000 AS INTEGER), (SELECT json_group_object(column1, column2) FROM (VALUES
        ('tenant', quote(OLD."tenant")),
        ('collection', quote(OLD."collection")),
        ('id', quote(OLD."id")),
        ('seq', quote(OLD."seq")),
        ('version', quote(OLD."version")),
        ('created_at', quote(OLD."created_at")),
        ('updated_at', quote(OLD."updated_at")),
        ('deleted', quote(OLD."deleted")),
        ('data', quote(OLD."data")),
        ('keys', quote(OLD."keys")))), (SELECT json_group_object(column1, column2) FROM (VALUES
        ('tenant', quote(NEW."tenant")),
        ('collection', quote(NEW."collection")),
        ('id', quote(NEW."id")),
        ('seq', quote(NEW."seq")),
        ('version', quote(NEW."version")),
        ('created_at', quote(NEW."created_at")),
        ('updated_at', quote(NEW."updated_at")),
        ('deleted', quote(NEW."deleted")),
        ('data', quote(NEW."data")),
        ('keys', quote(NEW."keys")))));
END;
CREATE TRIGGER caprail_caprail_documents_v1_38830a33b944_delete AFTER delete ON "caprail_documents_v1_users_memos_63376ac8ace4" BEGIN
    UPDATE caprail_log SET head = head + 1;
    INSERT INTO caprail_changes (seq, tracked, logged_at, old_row, new_row)
    VALUES ((SELECT head FROM caprail_log), 'caprail_documents_v1_38830a33b944', CAST((julianday('now') - 2440587.5) * 86400000 AS INTEGER), (SELECT json_group_object(column1, column2) FROM (VALUES
        ('tenant', quote(OLD."tenant")),
        ('collection', quote(OLD."collection")),
        ('id', quote(OLD."id")),
        ('seq', quote(OLD."seq")),
        ('version', quote(OLD."version")),
        ('created_at', quote(OLD."created_at")),
        ('updated_at', quote(OLD."updated_at")),
        ('deleted', quote(OLD."deleted")),
        ('data', quote(OLD."data")),
        ('keys', quote(OLD."keys")))), NULL);
END;
CREATE INDEX caprail_index_v1_topic_rank_caprail_d_097852298807
    ON caprail_documents_v1_users_memos_63376ac8ace4 (tenant, collection, coalesce(json_extract(keys, '$."topic"'), ''), coalesce(json_extract(keys, '$."rank"'), '') DESC, id);
CREATE INDEX caprail_executions_by_action
    ON caprail_executions (capability, tenant, action, created_at, id);
CREATE INDEX caprail_executions_by_age
    ON caprail_executions (capability, created_at);
CREATE INDEX caprail_executions_under_way
    ON caprail_executions (leased_until) WHERE leased_until IS NOT NULL;
-- A position in a watch of documents lasts an hour, so the log is as young as when it was dumped.
UPDATE caprail_changes SET logged_at = unixepoch() * 1000;
