-- Which features elute within ten seconds of each other, and do their areas move together?
-- A correlation near 1 with a shared quant ion suggests one compound in two rows.
WITH pairs AS (
    SELECT a.feature_id AS first, b.feature_id AS second, b.rt - a.rt AS apart, a.quant_mz = b.quant_mz AS same_ion
    FROM features AS a JOIN features AS b ON b.rt > a.rt AND b.rt < a.rt + 10
)
SELECT first, second, apart, same_ion, corr(ln(x.area), ln(y.area)) AS correlation
FROM pairs
JOIN abundances AS x ON x.feature_id = first AND x.area > 0
JOIN abundances AS y ON y.feature_id = second AND y.area > 0 AND y.sample_id = x.sample_id
GROUP BY ALL
HAVING count(*) >= 5
ORDER BY correlation DESC;
