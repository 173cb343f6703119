-- Is column bleed rising from run to run?
SELECT sample, injection_order, median(intensity) AS bleed
FROM points JOIN samples USING (sample_id)
WHERE mz >= 206.7 AND mz < 207.7
GROUP BY ALL
ORDER BY injection_order;
