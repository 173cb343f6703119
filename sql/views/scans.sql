CREATE OR REPLACE VIEW scans AS
SELECT s.sample_id, r.scan, r.rt, r.tic
FROM store.raw_rows(getvariable('study_folder')) AS r
JOIN store.samples AS s ON r.file_key = store.file_key(s.raw_file) AND store.is_read_from(r.filename, s.raw_file)
WHERE s.analysis = current_analysis() AND r.tic IS NOT NULL;

COMMENT ON VIEW scans IS 'One row per scan, empty scans included.';
COMMENT ON COLUMN scans.sample_id IS 'The sample, as in samples.';
COMMENT ON COLUMN scans.scan IS 'Number of the scan in time order, from 1.';
COMMENT ON COLUMN scans.rt IS 'Time of the scan, in seconds.';
COMMENT ON COLUMN scans.tic IS 'Sum of the scan''s intensities.';
