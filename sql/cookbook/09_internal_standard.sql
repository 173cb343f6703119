-- What is each area relative to ribitol, per unit of weight?
-- `weight` is a column of the sample sheet.
WITH standard AS (
    SELECT sample_id, area AS standard_area
    FROM abundances JOIN features USING (feature_id)
    WHERE name ILIKE 'ribitol%'
)
SELECT feature_id, s.sample, area / standard_area / weight AS response
FROM abundances JOIN standard USING (sample_id) JOIN samples AS s USING (sample_id)
WHERE role = 'sample'
ORDER BY feature_id, sample_id;
