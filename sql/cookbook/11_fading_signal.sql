-- Which features fade or grow along a batch, judged by the QCs?
SELECT feature_id, batch, 100 * (exp(regr_slope(ln(area), injection_order)) - 1) AS percent_per_injection
FROM abundances JOIN samples USING (sample_id)
WHERE role = 'qc' AND area > 0
GROUP BY feature_id, batch
HAVING count(*) >= 3
ORDER BY abs(percent_per_injection) DESC;
