CREATE OR REPLACE VIEW points AS
SELECT s.sample_id, r.scan, r.rt, r.mz, r.intensity
FROM store.raw_rows(getvariable('study_folder')) AS r
JOIN store.samples AS s ON r.file_key = store.file_key(s.raw_file) AND store.is_read_from(r.filename, s.raw_file)
WHERE s.analysis = current_analysis() AND r.mz IS NOT NULL;

COMMENT ON VIEW points IS 'One row per raw point, with the instrument file''s own values.';
COMMENT ON COLUMN points.sample_id IS 'The sample, as in samples.';
COMMENT ON COLUMN points.scan IS 'Number of the scan in time order, from 1.';
COMMENT ON COLUMN points.rt IS 'Time of the scan, in seconds.';
COMMENT ON COLUMN points.mz IS 'Mass-to-charge ratio.';
COMMENT ON COLUMN points.intensity IS 'Signal, in the instrument''s unit.';
