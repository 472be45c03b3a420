-- Each client has a schema of its own, named by :client. The settings make the server fork parallel workers.
CREATE SCHEMA :client;
SET search_path = :client, public;
SET work_mem = '32MB';
SET parallel_setup_cost = 0;
SET parallel_tuple_cost = 0;
SET min_parallel_table_scan_size = 0;
CREATE TABLE rows AS
    SELECT n, md5((n % 9973) || :'client') AS name, jsonb_build_object('k' || n % 50, repeat('v', n % 400)) AS body
    FROM generate_series(1, 60000) n;
CREATE INDEX ON rows (name);
CREATE INDEX ON rows USING gin (body);
UPDATE rows SET body = body || jsonb_build_object('name', name) WHERE n % 7 = 0;
DELETE FROM rows WHERE n % 5 = 0;
VACUUM ANALYZE rows;
SELECT count(*), sum(a.n::numeric * b.n) FROM rows a JOIN rows b USING (name);
SELECT md5(string_agg(regexp_replace(body::text, 'v{9}', 'w'), ',' ORDER BY name, n)) FROM rows;
SELECT name, count(*) FROM rows WHERE body ? 'k7' GROUP BY name ORDER BY 2 DESC, 1 LIMIT 5;
DO $$ BEGIN
    FOR n IN 1..2000 LOOP
        BEGIN EXECUTE format('SELECT 1 / %s', n % 2); EXCEPTION WHEN division_by_zero THEN NULL; END;
    END LOOP;
END $$;
