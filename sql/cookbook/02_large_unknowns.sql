-- Which unknowns are most worth naming?
SELECT feature_id, f.rt, quant_mz, median(area) AS median_area
FROM features AS f
JOIN feature_quality USING (feature_id)
JOIN abundances USING (feature_id)
WHERE name IS NULL AND NOT in_blanks
GROUP BY ALL
ORDER BY median_area DESC
LIMIT 10;
