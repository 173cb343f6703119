CREATE OR REPLACE VIEW size_factors AS
WITH basis AS (
    SELECT feature_id FROM feature_quality QUALIFY NOT in_blanks OR bool_and(in_blanks) OVER ()
),
found AS (
    SELECT a.feature_id, a.sample_id, a.area, s.role
    FROM abundances AS a JOIN samples AS s USING (sample_id) JOIN basis USING (feature_id)
    WHERE a.area > 0 AND s.role IN ('sample', 'qc') AND s.peak_count > 0
),
reference AS (
    SELECT feature_id, coalesce(median(area) FILTER (role = 'qc'), median(area)) AS usual
    FROM found
    GROUP BY feature_id
),
sizes AS (
    SELECT sample_id, sum(area) AS total_area, median(area) AS median_area, median(area / usual) AS median_quotient
    FROM found JOIN reference USING (feature_id)
    GROUP BY sample_id
)
SELECT
    sample_id,
    total_area / median(total_area) OVER () AS total,
    median_area / median(median_area) OVER () AS median,
    median_quotient / median(median_quotient) OVER () AS quotient
FROM sizes
ORDER BY sample_id;

COMMENT ON VIEW size_factors IS 'One row per sample or QC run: what to divide its areas by. Each factor has a median of 1, and ignores features that are in_blanks.';
COMMENT ON COLUMN size_factors.sample_id IS 'The sample, as in samples.';
COMMENT ON COLUMN size_factors.total IS 'From the sum of its areas.';
COMMENT ON COLUMN size_factors.median IS 'From the median of its areas.';
COMMENT ON COLUMN size_factors.quotient IS 'Probabilistic quotient: from the median ratio of its areas to their medians in the QCs, or in all runs without QCs.';
