-- An sqlite3 workload: fills, indexes, changes and queries an in-memory database.
CREATE TABLE orders(id INTEGER PRIMARY KEY, customer TEXT, amount INTEGER, note TEXT);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 80000)
INSERT INTO orders
SELECT i, printf('customer %x', i * 2654435761 % 20011), i * 7919 % 1000, json_object('n', i, 'pad', printf('%.*c', i % 300, 'x'))
FROM n;
CREATE INDEX by_customer ON orders(customer, amount);
UPDATE orders SET note = json_set(note, '$.seen', upper(customer)) WHERE id % 3 = 0;
DELETE FROM orders WHERE amount % 7 = 0;
SELECT count(*), sum(size) FROM (SELECT length(group_concat(note)) AS size FROM orders GROUP BY customer);
SELECT sum(json_extract(note, '$.n')), count(DISTINCT replace(note, 'xx', 'y')) FROM orders;
