CREATE OR REPLACE VIEW group_summary AS
SELECT
    a.feature_id, s.role, s.group_name,
    count(*) AS samples,
    avg((a.status = 'detected')::INTEGER) AS detection_rate,
    avg((a.status IN ('detected', 'backfilled'))::INTEGER) AS presence_rate,
    avg(CASE WHEN a.status = 'absent' THEN 0 ELSE a.area END) AS mean_area,
    100 * stddev_samp(a.area) / nullif(avg(a.area), 0) AS rsd
FROM abundances AS a JOIN samples AS s USING (sample_id)
-- A blank without peaks is a clean blank; any other such run failed.
WHERE s.peak_count > 0 OR s.role = 'blank'
GROUP BY a.feature_id, s.role, s.group_name
ORDER BY a.feature_id, s.role, s.group_name;

COMMENT ON VIEW group_summary IS 'One row per feature, role and group. Failed runs are left out.';
COMMENT ON COLUMN group_summary.feature_id IS 'The feature, as in features.';
COMMENT ON COLUMN group_summary.role IS 'sample, blank, qc or standard.';
COMMENT ON COLUMN group_summary.group_name IS 'The group; NULL for runs without one.';
COMMENT ON COLUMN group_summary.samples IS 'Number of runs.';
COMMENT ON COLUMN group_summary.detection_rate IS 'Share of those runs in which it was detected, not counting backfill.';
COMMENT ON COLUMN group_summary.presence_rate IS 'Share in which it was detected or backfilled.';
COMMENT ON COLUMN group_summary.mean_area IS 'Mean area, with absent cells as 0 and unmeasured ones left out.';
COMMENT ON COLUMN group_summary.rsd IS 'Relative standard deviation of the areas that were found, in percent.';
