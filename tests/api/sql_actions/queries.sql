-- Portable queries over Chinook, each after a line with its name. Where SQLite needs other syntax, its version
-- follows "-- sqlite". Those named plain-* must run in a database as one statement; the others need DataFusion.

-- name: plain-join
SELECT t.TrackId, t.Name, sum(l.Quantity) AS Sold, sum(l.UnitPrice * l.Quantity) AS Revenue
FROM invoice_lines l JOIN tracks t ON t.TrackId = l.TrackId
GROUP BY t.TrackId, t.Name
ORDER BY Sold DESC, t.TrackId

-- name: plain-having
SELECT BillingCountry AS Country, round(sum(Total), 2) AS Revenue, round(avg(Total), 3) AS Mean, count(DISTINCT CustomerId) AS Buyers
FROM invoices GROUP BY BillingCountry HAVING count(*) > 1 ORDER BY Revenue DESC, Country

-- name: plain-nulls-first
SELECT CustomerId, Company FROM customers ORDER BY Company, CustomerId

-- name: plain-nulls-last
SELECT CustomerId FROM customers ORDER BY Company NULLS LAST, CustomerId DESC LIMIT 12 OFFSET 2

-- name: plain-left-join
SELECT a.Name, count(b.AlbumId) AS Albums, coalesce(max(b.Title), 'none') AS Last
FROM artists a LEFT JOIN albums b USING (ArtistId) GROUP BY a.ArtistId, a.Name ORDER BY a.ArtistId

-- name: plain-computed-outer-side
SELECT a.ArtistId, b.Marked FROM (SELECT DISTINCT ArtistId, 1 AS Marked FROM albums WHERE AlbumId % 2 = 0) b
RIGHT JOIN artists a ON a.ArtistId = b.ArtistId ORDER BY a.ArtistId

-- name: plain-arithmetic
SELECT TrackId, Milliseconds / 60000 AS Minutes, -Milliseconds % 1000 AS Rest, UnitPrice / 7 AS Share, Bytes / 0 AS Void,
       CASE WHEN UnitPrice > 1 THEN UnitPrice * 0.9 ELSE 0 END AS Offer, Composer IS NULL AS Unknown
FROM tracks WHERE TrackId BETWEEN 1 AND 60 ORDER BY TrackId

-- name: plain-text
SELECT CustomerId, FirstName || ' ' || LastName AS Name, length(Email) AS Letters, upper(substr(Email, 1, 1)) AS Initial,
       nullif(Country, 'USA') AS Abroad
FROM customers WHERE Email LIKE '%@%' AND Country NOT IN ('France', 'Peru') AND State IS DISTINCT FROM 'CA' ORDER BY CustomerId

-- name: plain-dates
SELECT extract(year FROM InvoiceDate) AS Year, count(*) FILTER (WHERE Total > 5) AS Large, min(InvoiceDate) > '2022-06-01' AS Late
FROM invoices WHERE InvoiceDate >= DATE '2021-02-01' GROUP BY 1 ORDER BY 1
-- sqlite
SELECT strftime('%Y', InvoiceDate) + 0, count(*) FILTER (WHERE Total > 5), min(InvoiceDate) > '2022-06-01'
FROM invoices WHERE InvoiceDate >= '2021-02-01' GROUP BY 1 ORDER BY 1

-- name: plain-subqueries
SELECT g.Name, (SELECT count(*) FROM tracks t WHERE t.GenreId = g.GenreId) AS Tracks
FROM genres g
WHERE g.GenreId IN (SELECT GenreId FROM tracks WHERE Milliseconds > (SELECT avg(Milliseconds) FROM tracks))
   OR NOT EXISTS (SELECT 1 FROM tracks t JOIN invoice_lines l ON l.TrackId = t.TrackId WHERE t.GenreId = g.GenreId)
ORDER BY g.GenreId

-- name: plain-not-in-with-nulls
SELECT count(*) AS Leaves FROM employees WHERE EmployeeId NOT IN (SELECT ReportsTo FROM employees)

-- name: plain-with
WITH spent AS (SELECT CustomerId, sum(Total) AS Total FROM invoices GROUP BY CustomerId)
SELECT c.Country, max(s.Total) AS Best FROM customers c, spent s WHERE s.CustomerId = c.CustomerId GROUP BY c.Country ORDER BY c.Country

-- name: window
SELECT InvoiceId, rank() OVER (PARTITION BY c.Country ORDER BY Total DESC) AS Place,
       sum(Total) OVER (ORDER BY InvoiceId ROWS 2 PRECEDING) AS Recent, avg(c.CustomerId) OVER () AS Mean
FROM invoices i JOIN customers c ON c.CustomerId = i.CustomerId ORDER BY InvoiceId

-- name: union
SELECT Name, GenreId AS Id FROM genres UNION SELECT Name, 0.5 FROM media_types UNION SELECT Name, NULL FROM playlists ORDER BY Name, Id

-- name: except
SELECT ArtistId FROM artists EXCEPT SELECT ArtistId FROM albums ORDER BY ArtistId DESC

-- name: full-join
SELECT e.EmployeeId, c.CustomerId FROM employees e FULL JOIN customers c ON c.SupportRepId = e.EmployeeId AND c.CustomerId < 9
ORDER BY e.EmployeeId, c.CustomerId

-- name: months
SELECT to_char(date_trunc('month', InvoiceDate), '%Y-%m') AS Month, avg(Total) AS Mean, sum(Total) / count(*) AS Again
FROM invoices WHERE InvoiceDate < now() + INTERVAL '100 years' GROUP BY 1 ORDER BY 1
-- sqlite
SELECT strftime('%Y-%m', InvoiceDate), avg(Total), avg(Total) FROM invoices GROUP BY 1 ORDER BY 1

-- name: functions-beside-arithmetic
SELECT TrackId, replace(Name, 'a', 'o') AS Name, abs(Milliseconds - 200000) / 1000 AS Gap, abs(UnitPrice) / 7 AS Share, abs(Bytes) / 0 AS Void
FROM tracks WHERE TrackId < 40 ORDER BY TrackId

-- name: ordered-by-an-interval
SELECT EmployeeId FROM employees ORDER BY HireDate - BirthDate DESC, EmployeeId LIMIT 5
-- sqlite
SELECT EmployeeId FROM employees ORDER BY julianday(HireDate) - julianday(BirthDate) DESC, EmployeeId LIMIT 5

-- name: joined-to-a-window
SELECT a.Title, t.Name
FROM albums a JOIN (SELECT AlbumId, Name, row_number() OVER (PARTITION BY AlbumId ORDER BY TrackId) AS Place FROM tracks) t
  ON t.AlbumId = a.AlbumId AND t.Place = 1
WHERE a.AlbumId < 9 ORDER BY a.AlbumId

-- name: subquery-with-a-function
SELECT ArtistId FROM artists a WHERE EXISTS (SELECT 1 FROM albums b WHERE b.ArtistId = a.ArtistId AND strpos(Title, 'e') > 2) ORDER BY 1
-- sqlite
SELECT ArtistId FROM artists a WHERE EXISTS (SELECT 1 FROM albums b WHERE b.ArtistId = a.ArtistId AND instr(Title, 'e') > 2) ORDER BY 1

-- name: distinct-totals
SELECT CustomerId % 3 AS Part, avg(DISTINCT Total) AS Mean, sum(DISTINCT CustomerId) AS Ids, count(*) AS Invoices,
       'n=' || (count(*) / 1.0) AS Label
FROM invoices GROUP BY 1 ORDER BY 1
-- sqlite
SELECT CustomerId % 3, avg(DISTINCT Total), sum(DISTINCT CustomerId), count(*), 'n=' || count(*) FROM invoices GROUP BY 1 ORDER BY 1

-- name: no-table
SELECT 1 + 2 AS Three, 7 / 2.0 AS Half

-- name: plain-equal-decimals
SELECT CASE WHEN TrackId = 1 THEN 0.99 ELSE UnitPrice END AS "Price (USD)", count(*) AS Tracks FROM tracks GROUP BY 1 ORDER BY 1

-- name: distinct-on
SELECT DISTINCT ON (CustomerId) InvoiceId FROM invoices ORDER BY CustomerId DESC, InvoiceId DESC
-- sqlite
SELECT max(InvoiceId) FROM invoices GROUP BY CustomerId ORDER BY CustomerId DESC

-- name: a-function-beside-a-subquery
SELECT abs(GenreId - 9) AS Gap, (SELECT count(*) FROM genres x WHERE x.GenreId < g.GenreId) AS Earlier FROM genres g ORDER BY 2

-- name: a-function-beside-not-in
SELECT EmployeeId FROM employees
WHERE abs(EmployeeId) = 1 OR EmployeeId NOT IN (SELECT ReportsTo FROM employees WHERE EmployeeId > 1) ORDER BY 1

-- name: a-subquery-over-a-window
SELECT Place, (SELECT Name FROM genres x WHERE x.GenreId > g.Place ORDER BY x.GenreId LIMIT 1) AS Next
FROM (SELECT row_number() OVER (ORDER BY GenreId) AS Place FROM genres) g ORDER BY 1

-- name: plain-subquery-in-an-outer-join
SELECT g.GenreId, m.MediaTypeId FROM genres g LEFT JOIN media_types m
  ON m.MediaTypeId > 1 AND EXISTS (SELECT 1 FROM tracks t WHERE t.GenreId = g.GenreId AND t.MediaTypeId = m.MediaTypeId)
ORDER BY 1, 2

-- name: plain-times-zero
SELECT g.GenreId, coalesce(max(UnitPrice), 1.00) * 0 AS Zero FROM genres g JOIN tracks t ON t.GenreId = g.GenreId GROUP BY 1 ORDER BY 1
