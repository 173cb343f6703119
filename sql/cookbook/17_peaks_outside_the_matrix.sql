-- How many of each run's peaks belong to no feature, and what share of its signal are they?
SELECT
    s.sample,
    count(*) FILTER (feature_id IS NULL) AS left_out,
    coalesce(sum(p.area) FILTER (feature_id IS NULL), 0) / sum(p.area) AS share
FROM peaks AS p
JOIN samples AS s USING (sample_id)
LEFT JOIN abundances USING (sample_id, peak_id)
GROUP BY s.sample
ORDER BY share DESC, s.sample;
