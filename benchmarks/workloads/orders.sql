-- A small shop in an in-memory database: load, index, report, revise.
CREATE TABLE customers (id INTEGER PRIMARY KEY, name TEXT NOT NULL, city TEXT NOT NULL);
CREATE TABLE orders (id INTEGER PRIMARY KEY, customer INTEGER REFERENCES customers, day TEXT, cents INTEGER, note TEXT);

INSERT INTO customers
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1000)
SELECT i, printf('Customer %d', i * 7919 % 10007), printf('City %d', i * i % 53) FROM n;

INSERT INTO orders
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 9000)
SELECT i, 1 + i * 31 % 1000, date('2024-01-01', printf('+%d days', i * 17 % 365)), 199 + i * i % 20011,
       printf('Order %d: %.*c', i, 10 + i * 37 % 200, '.')
FROM n;

CREATE INDEX orders_by_customer ON orders (customer, day);
CREATE INDEX customers_by_city ON customers (city);

SELECT city, count(*), sum(cents) FROM orders JOIN customers ON customers.id = customer GROUP BY city ORDER BY 3 DESC;
SELECT substr(day, 1, 7) AS month, count(DISTINCT customer), avg(cents) FROM orders GROUP BY month;
SELECT name, group_concat(day, ', ') FROM customers JOIN orders ON customers.id = customer GROUP BY customers.id;
SELECT customer, day, sum(cents) OVER (PARTITION BY customer ORDER BY day) FROM orders WHERE customer <= 200;
SELECT json_group_array(json_object('id', id, 'day', day, 'cents', cents)) FROM orders WHERE cents > 18000;

UPDATE orders SET note = note || ' (gift wrapped)' WHERE cents % 5 = 0;
DELETE FROM orders WHERE day < '2024-04-01';
SELECT count(*), max(length(note)) FROM orders;
