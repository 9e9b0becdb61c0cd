SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE SCHEMA caprail_live;
CREATE FUNCTION caprail_live.record() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET extra_float_digits TO '3'
    SET "DateStyle" TO 'ISO'
    SET "IntervalStyle" TO 'postgres'
    AS $$
BEGIN
    INSERT INTO caprail_live.changes (tracked, logged_at, old_row, new_row)
    VALUES (
        TG_ARGV[0],
        extract(epoch FROM clock_timestamp()) * 1000,
        CASE WHEN TG_OP IN ('UPDATE', 'DELETE') THEN to_json(OLD) END,
        CASE WHEN TG_OP IN ('INSERT', 'UPDATE') THEN to_json(NEW) END
    );
    RETURN NULL;
END
$$;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE caprail_live.changes (
    id bigint NOT NULL,
    seq bigint,
    tracked text NOT NULL,
    logged_at bigint NOT NULL,
    old_row json,
    new_row json
);
ALTER TABLE caprail_live.changes ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME caprail_live.changes_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE caprail_live.log (
    id bigint NOT NULL,
    format bigint NOT NULL,
    epoch text NOT NULL,
    head bigint NOT NULL,
    CONSTRAINT log_id_check CHECK ((id = 1))
);
CREATE TABLE caprail_live.tracked (
    name text NOT NULL,
    definition text NOT NULL,
    pruned bigint NOT NULL
);
CREATE TABLE public.caprail_collections_v1 (
    tenant text NOT NULL COLLATE pg_catalog."C",
    collection text NOT NULL COLLATE pg_catalog."C",
    epoch bigint NOT NULL,
    head bigint NOT NULL,
    purged bigint NOT NULL,
    oldest bigint NOT NULL
);
CREATE TABLE public.caprail_documents_v1_users_memos_63376ac8ace4 (
    tenant text NOT NULL COLLATE pg_catalog."C",
    collection text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    seq bigint NOT NULL,
    version bigint NOT NULL,
    created_at bigint NOT NULL,
    updated_at bigint NOT NULL,
    deleted bigint NOT NULL,
    data text NOT NULL COLLATE pg_catalog."C",
    keys jsonb NOT NULL
);
CREATE TABLE public.caprail_executions (
    id text NOT NULL,
    capability text NOT NULL,
    tenant text NOT NULL,
    action text NOT NULL,
    status text NOT NULL,
    created_at bigint NOT NULL,
    started_at bigint,
    completed_at bigint,
    leased_until bigint,
    error text,
    input text NOT NULL,
    output text
);
CREATE TABLE public.caprail_formats (
    name text NOT NULL,
    version bigint NOT NULL
);
CREATE TABLE public.item (
    id bigint NOT NULL,
    tenant character varying(20) NOT NULL,
    maker_id integer,
    name character varying(80) NOT NULL,
    price numeric(10,2),
    weight double precision,
    sold boolean,
    due date,
    made timestamp with time zone,
    photo bytea,
    attrs json,
    secret character varying(20)
);
CREATE TABLE public.maker (
    id integer NOT NULL,
    name character varying(50) NOT NULL
);
INSERT INTO caprail_live.changes OVERRIDING SYSTEM VALUE VALUES (1, 1, 'item_4a33eacd5fa6', 1797759000253, NULL, NULL);
INSERT INTO caprail_live.changes OVERRIDING SYSTEM VALUE VALUES (2, 2, 'caprail_documents_v1_38830a33b944', 1797759000357, NULL, NULL);
INSERT INTO caprail_live.changes OVERRIDING SYSTEM VALUE VALUES (3, 3, 'item_4a33eacd5fa6', 1797759000477, NULL, '{"id":1,"tenant":"acme","maker_id":1,"name":"anvil \"𝄞\"","price":20.10,"weight":0.1,"sold":true,"due":"2024-03-01","made":"2024-03-01T06:30:00.123456+00:00","photo":"\\x00ff","attrs":{"size":3},"secret":null}');
INSERT INTO caprail_live.changes OVERRIDING SYSTEM VALUE VALUES (4, 4, 'item_4a33eacd5fa6', 1797759000480, NULL, '{"id":2,"tenant":"acme","maker_id":1,"name":"100% horn","price":0.20,"weight":null,"sold":false,"due":null,"made":"2024-03-02T00:00:00+00:00","photo":null,"attrs":null,"secret":null}');
INSERT INTO caprail_live.changes OVERRIDING SYSTEM VALUE VALUES (5, 5, 'item_4a33eacd5fa6', 1797759000482, NULL, '{"id":9007199254740993,"tenant":"acme","maker_id":2,"name":"rope","price":5.00,"weight":null,"sold":null,"due":null,"made":"2024-03-03T00:00:00+00:00","photo":null,"attrs":null,"secret":null}');
INSERT INTO caprail_live.changes OVERRIDING SYSTEM VALUE VALUES (6, 6, 'item_4a33eacd5fa6', 1797759000483, NULL, '{"id":4,"tenant":"acme","maker_id":null,"name":"chalk","price":null,"weight":null,"sold":null,"due":null,"made":null,"photo":null,"attrs":null,"secret":null}');
INSERT INTO caprail_live.changes OVERRIDING SYSTEM VALUE VALUES (7, 7, 'item_4a33eacd5fa6', 1797759000527, '{"id":1,"tenant":"acme","maker_id":1,"name":"anvil \"𝄞\"","price":20.10,"weight":0.1,"sold":true,"due":"2024-03-01","made":"2024-03-01T06:30:00.123456+00:00","photo":"\\x00ff","attrs":{"size":3},"secret":null}', '{"id":1,"tenant":"acme","maker_id":1,"name":"anvil \"𝄞\"","price":20.10,"weight":0.1,"sold":false,"due":"2024-03-01","made":"2024-03-01T06:30:00.123456+00:00","photo":"\\x00ff","attrs":{"size":3},"secret":null}');
INSERT INTO caprail_live.changes OVERRIDING SYSTEM VALUE VALUES (8, 8, 'item_4a33eacd5fa6', 1797759000554, '{"id":4,"tenant":"acme","maker_id":null,"name":"chalk","price":null,"weight":null,"sold":null,"due":null,"made":null,"photo":null,"attrs":null,"secret":null}', NULL);
INSERT INTO caprail_live.changes OVERRIDING SYSTEM VALUE VALUES (9, 9, 'caprail_documents_v1_38830a33b944', 1797759000573, NULL, '{"tenant":"acme","collection":"users/ada/memos","id":"m0","seq":1,"version":1,"created_at":1797759000561,"updated_at":1797759000561,"deleted":0,"data":"{\"topic\":\"t\",\"rank\":null}","keys":{"rank": "0", "topic": "3t", "deleted": "10", "version": "22500011", "createdAt": "22500131797759000561", "updatedAt": "22500131797759000561"}}');
INSERT INTO caprail_live.changes OVERRIDING SYSTEM VALUE VALUES (10, 10, 'caprail_documents_v1_38830a33b944', 1797759000594, NULL, '{"tenant":"acme","collection":"users/ada/memos","id":"m1","seq":2,"version":1,"created_at":1797759000587,"updated_at":1797759000587,"deleted":0,"data":"{\"topic\":\"t\",\"rank\":true}","keys":{"rank": "11", "topic": "3t", "deleted": "10", "version": "22500011", "createdAt": "22500131797759000587", "updatedAt": "22500131797759000587"}}');
INSERT INTO caprail_live.changes OVERRIDING SYSTEM VALUE VALUES (11, 11, 'caprail_documents_v1_38830a33b944', 1797759000601, NULL, '{"tenant":"acme","collection":"users/ada/memos","id":"m2","seq":3,"version":1,"created_at":1797759000600,"updated_at":1797759000600,"deleted":0,"data":"{\"topic\":\"t\",\"rank\":-2.50}","keys":{"rank": "204999974~", "topic": "3t", "deleted": "10", "version": "22500011", "createdAt": "225001317977590006", "updatedAt": "225001317977590006"}}');
INSERT INTO caprail_live.changes OVERRIDING SYSTEM VALUE VALUES (12, 12, 'caprail_documents_v1_38830a33b944', 1797759000607, NULL, '{"tenant":"acme","collection":"users/ada/memos","id":"m3","seq":4,"version":1,"created_at":1797759000606,"updated_at":1797759000606,"deleted":0,"data":"{\"topic\":\"t\",\"rank\":9007199254740993}","keys":{"rank": "22500169007199254740993", "topic": "3t", "deleted": "10", "version": "22500011", "createdAt": "22500131797759000606", "updatedAt": "22500131797759000606"}}');
INSERT INTO caprail_live.changes OVERRIDING SYSTEM VALUE VALUES (13, 13, 'caprail_documents_v1_38830a33b944', 1797759000617, NULL, '{"tenant":"acme","collection":"users/ada/memos","id":"m4","seq":5,"version":1,"created_at":1797759000612,"updated_at":1797759000612,"deleted":0,"data":"{\"topic\":\"t\",\"rank\":\"é\"}","keys":{"rank": "3é", "topic": "3t", "deleted": "10", "version": "22500011", "createdAt": "22500131797759000612", "updatedAt": "22500131797759000612"}}');
INSERT INTO caprail_live.changes OVERRIDING SYSTEM VALUE VALUES (14, 14, 'caprail_documents_v1_38830a33b944', 1797759000623, NULL, '{"tenant":"acme","collection":"users/ada/memos","id":"m5","seq":6,"version":1,"created_at":1797759000622,"updated_at":1797759000622,"deleted":0,"data":"{\"topic\":\"t\",\"rank\":[1]}","keys":{"rank": "4[1]", "topic": "3t", "deleted": "10", "version": "22500011", "createdAt": "22500131797759000622", "updatedAt": "22500131797759000622"}}');
INSERT INTO caprail_live.changes OVERRIDING SYSTEM VALUE VALUES (15, 15, 'caprail_documents_v1_38830a33b944', 1797759000629, NULL, '{"tenant":"acme","collection":"users/ada/memos","id":"m6","seq":7,"version":1,"created_at":1797759000627,"updated_at":1797759000627,"deleted":0,"data":"{\"topic\":\"t\",\"rank\":{\"a\":1}}","keys":{"rank": "4{\"a\":1}", "topic": "3t", "deleted": "10", "version": "22500011", "createdAt": "22500131797759000627", "updatedAt": "22500131797759000627"}}');
INSERT INTO caprail_live.changes OVERRIDING SYSTEM VALUE VALUES (16, 16, 'caprail_documents_v1_38830a33b944', 1797759000656, '{"tenant":"acme","collection":"users/ada/memos","id":"m0","seq":1,"version":1,"created_at":1797759000561,"updated_at":1797759000561,"deleted":0,"data":"{\"topic\":\"t\",\"rank\":null}","keys":{"rank": "0", "topic": "3t", "deleted": "10", "version": "22500011", "createdAt": "22500131797759000561", "updatedAt": "22500131797759000561"}}', '{"tenant":"acme","collection":"users/ada/memos","id":"m0","seq":8,"version":2,"created_at":1797759000561,"updated_at":1797759000653,"deleted":1,"data":"{}","keys":{"deleted": "11", "version": "22500012", "createdAt": "22500131797759000561", "updatedAt": "22500131797759000653"}}');
INSERT INTO caprail_live.log VALUES (1, 1, '893560f0', 16);
INSERT INTO caprail_live.tracked VALUES ('item_4a33eacd5fa6', '9a416e2137ff', 1);
INSERT INTO caprail_live.tracked VALUES ('caprail_documents_v1_38830a33b944', '210e225eb614', 2);
INSERT INTO public.caprail_collections_v1 VALUES ('acme', 'users/ada/memos', 1797759000561, 8, 0, 1797759000653);
INSERT INTO public.caprail_documents_v1_users_memos_63376ac8ace4 VALUES ('acme', 'users/ada/memos', 'm1', 2, 1, 1797759000587, 1797759000587, 0, '{"topic":"t","rank":true}', '{"rank": "11", "topic": "3t", "deleted": "10", "version": "22500011", "createdAt": "22500131797759000587", "updatedAt": "22500131797759000587"}');
INSERT INTO public.caprail_documents_v1_users_memos_63376ac8ace4 VALUES ('acme', 'users/ada/memos', 'm2', 3, 1, 1797759000600, 1797759000600, 0, '{"topic":"t","rank":-2.50}', '{"rank": "204999974~", "topic": "3t", "deleted": "10", "version": "22500011", "createdAt": "225001317977590006", "updatedAt": "225001317977590006"}');
INSERT INTO public.caprail_documents_v1_users_memos_63376ac8ace4 VALUES ('acme', 'users/ada/memos', 'm3', 4, 1, 1797759000606, 1797759000606, 0, '{"topic":"t","rank":9007199254740993}', '{"rank": "22500169007199254740993", "topic": "3t", "deleted": "10", "version": "22500011", "createdAt": "22500131797759000606", "updatedAt": "22500131797759000606"}');
INSERT INTO public.caprail_documents_v1_users_memos_63376ac8ace4 VALUES ('acme', 'users/ada/memos', 'm4', 5, 1, 1797759000612, 1797759000612, 0, '{"topic":"t","rank":"é"}', '{"rank": "3é", "topic": "3t", "deleted": "10", "version": "22500011", "createdAt": "22500131797759000612", "updatedAt": "22500131797759000612"}');
INSERT INTO public.caprail_documents_v1_users_memos_63376ac8ace4 VALUES ('acme', 'users/ada/memos', 'm5', 6, 1, 1797759000622, 1797759000622, 0, '{"topic":"t","rank":[1]}', '{"rank": "4[1]", "topic": "3t", "deleted": "10", "version": "22500011", "createdAt": "22500131797759000622", "updatedAt": "22500131797759000622"}');
INSERT INTO public.caprail_documents_v1_users_memos_63376ac8ace4 VALUES ('acme', 'users/ada/memos', 'm6', 7, 1, 1797759000627, 1797759000627, 0, '{"topic":"t","rank":{"a":1}}', '{"rank": "4{\"a\":1}", "topic": "3t", "deleted": "10", "version": "22500011", "createdAt": "22500131797759000627", "updatedAt": "22500131797759000627"}');
INSERT INTO public.caprail_documents_v1_users_memos_63376ac8ace4 VALUES ('acme', 'users/ada/memos', 'm0', 8, 2, 1797759000561, 1797759000653, 1, '{}', '{"deleted": "11", "version": "22500012", "createdAt": "22500131797759000561", "updatedAt": "22500131797759000653"}');
INSERT INTO public.caprail_executions VALUES ('f72c1677-e96d-4712-938f-1c8a68ee538e', 'shop', 'acme', 'echo', 'COMPLETED', 1797759000660539, 1797759000662911, 1797759000665948, NULL, NULL, '{"n":1}', '{"n":1}');
INSERT INTO public.caprail_executions VALUES ('d2cf936f-a493-401f-8eb0-dab63dbf97e1', 'shop', 'acme', 'echo', 'COMPLETED', 1797759000670812, 1797759000672135, 1797759000673882, NULL, NULL, '{"n":19.90}', '{"n":19.90}');
INSERT INTO public.caprail_formats VALUES ('executions', 1);
INSERT INTO public.item VALUES (7, 'globex', 1, 'lantern', NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'hidden');
INSERT INTO public.item VALUES (2, 'acme', 1, '100% horn', 0.20, NULL, false, NULL, '2024-03-02 09:00:00+09', NULL, NULL, NULL);
INSERT INTO public.item VALUES (9007199254740993, 'acme', 2, 'rope', 5.00, NULL, NULL, NULL, '2024-03-03 09:00:00+09', NULL, NULL, NULL);
INSERT INTO public.item VALUES (1, 'acme', 1, 'anvil "𝄞"', 20.10, 0.1, false, '2024-03-01', '2024-03-01 15:30:00.123456+09', '\x00ff', '{"size":3}', NULL);
INSERT INTO public.maker VALUES (1, 'Forge');
INSERT INTO public.maker VALUES (2, 'Ropery');
SELECT pg_catalog.setval('caprail_live.changes_id_seq', 16, true);
ALTER TABLE ONLY caprail_live.changes
    ADD CONSTRAINT changes_pkey PRIMARY KEY (id);
ALTER TABLE ONLY caprail_live.changes
    ADD CONSTRAINT changes_seq_id_key UNIQUE (seq, id);
ALTER TABLE ONLY caprail_live.changes
    ADD CONSTRAINT changes_tracked_seq_key UNIQUE (tracked, seq);
ALTER TABLE ONLY caprail_live.log
    ADD CONSTRAINT log_pkey PRIMARY KEY (id);
ALTER TABLE ONLY caprail_live.tracked
    ADD CONSTRAINT tracked_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.caprail_collections_v1
    ADD CONSTRAINT caprail_collections_v1_pkey PRIMARY KEY (tenant, collection);
ALTER TABLE ONLY public.caprail_documents_v1_users_memos_63376ac8ace4
    ADD CONSTRAINT caprail_documents_v1_users_memos_63376ac8ace4_pkey PRIMARY KEY (tenant, collection, id);
ALTER TABLE ONLY public.caprail_executions
    ADD CONSTRAINT caprail_executions_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.caprail_formats
    ADD CONSTRAINT caprail_formats_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.item
    ADD CONSTRAINT item_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.maker
    ADD CONSTRAINT maker_pkey PRIMARY KEY (id);
CREATE INDEX caprail_documents_v1_users_memos_63376ac8ace4_gone ON public.caprail_documents_v1_users_memos_63376ac8ace4 USING btree (tenant, collection, seq) WHERE (deleted = 1);
CREATE INDEX caprail_documents_v1_users_memos_63376ac8ace4_log ON public.caprail_documents_v1_users_memos_63376ac8ace4 USING btree (tenant, collection, seq);
CREATE INDEX caprail_executions_by_action ON public.caprail_executions USING btree (capability, tenant, action, created_at, id);
CREATE INDEX caprail_executions_by_age ON public.caprail_executions USING btree (capability, created_at);
CREATE INDEX caprail_executions_under_way ON public.caprail_executions USING btree (leased_until) WHERE (leased_until IS NOT NULL);
CREATE INDEX caprail_index_v1_topic_rank_caprail_d_bc492d493df1 ON public.caprail_documents_v1_users_memos_63376ac8ace4 USING btree (tenant, collection, COALESCE((keys ->> 'topic'::text), ''::text) COLLATE "C", COALESCE((keys ->> 'rank'::text), ''::text) COLLATE "C" DESC, id);
CREATE TRIGGER "!caprail_caprail_documents_v1_38830a33b944_truncate" AFTER TRUNCATE ON public.caprail_documents_v1_users_memos_63376ac8ace4 FOR EACH STATEMENT EXECUTE FUNCTION caprail_live.record('caprail_documents_v1_38830a33b944');
CREATE TRIGGER "!caprail_caprail_documents_v1_38830a33b944_write" AFTER INSERT OR DELETE OR UPDATE ON public.caprail_documents_v1_users_memos_63376ac8ace4 FOR EACH ROW EXECUTE FUNCTION caprail_live.record('caprail_documents_v1_38830a33b944');
CREATE TRIGGER "!caprail_item_4a33eacd5fa6_truncate" AFTER TRUNCATE ON public.item FOR EACH STATEMENT EXECUTE FUNCTION caprail_live.record('item_4a33eacd5fa6');
CREATE TRIGGER "!caprail_item_4a33eacd5fa6_write" AFTER INSERT OR DELETE OR UPDATE ON public.item FOR EACH ROW EXECUTE FUNCTION caprail_live.record('item_4a33eacd5fa6');
ALTER TABLE ONLY public.item
    ADD CONSTRAINT item_maker_id_fkey FOREIGN KEY (maker_id) REFERENCES public.maker(id);
REVOKE ALL ON FUNCTION caprail_live.record() FROM PUBLIC;
-- A position in a watch of documents lasts an hour, so the log is as young as when it was dumped.
UPDATE caprail_live.changes SET logged_at = extract(epoch FROM now()) * 1000;
