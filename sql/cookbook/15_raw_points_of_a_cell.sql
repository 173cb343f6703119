-- Which raw points lie behind the largest cell of feature 1?
WITH cell AS (
    SELECT sample_id, quant_mz, rt_start, rt_end
    FROM abundances JOIN features USING (feature_id)
    WHERE feature_id = 1
    ORDER BY area DESC
    LIMIT 1
)
SELECT rt, mz, intensity
FROM points JOIN cell USING (sample_id)
WHERE rt BETWEEN rt_start AND rt_end AND mz >= quant_mz - 0.3 AND mz < quant_mz + 0.7
ORDER BY rt;
