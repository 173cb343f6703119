-- Which features have m/z 73 and 147, each at over 5% of the base peak?
SELECT feature_id, rt, name
FROM (SELECT feature_id, rt, name, round(unnest(mz)) AS mz, unnest(intensity) AS intensity FROM features)
WHERE mz IN (73, 147) AND intensity > 50
GROUP BY ALL
HAVING count(DISTINCT mz) = 2
ORDER BY rt;
