CREATE OR REPLACE VIEW peaks AS
SELECT
    l.sample_id, p.peak_id, p.rt, p.rt_start, p.rt_end, p.area, p.height,
    p.left_width + p.right_width AS width,
    p.snr, p.saturated, p.rt2, p.ri, p.name, p.mz, p.intensity
FROM store.peak_rows(getvariable('study_folder')) AS p
JOIN store.peak_lists AS l ON p.file_key = store.file_key(l.file) AND store.is_read_from(p.filename, l.file)
WHERE l.analysis = current_analysis();

COMMENT ON VIEW peaks IS 'One row per component of a run, detected or imported.';
COMMENT ON COLUMN peaks.sample_id IS 'The sample, as in samples.';
COMMENT ON COLUMN peaks.peak_id IS 'Number of the peak within its run, in time order from 1.';
COMMENT ON COLUMN peaks.rt IS 'Apex, in seconds.';
COMMENT ON COLUMN peaks.rt_start IS 'Start, in seconds.';
COMMENT ON COLUMN peaks.rt_end IS 'End, in seconds.';
COMMENT ON COLUMN peaks.area IS 'Intensity × seconds over all ions; an imported list keeps its own scale.';
COMMENT ON COLUMN peaks.height IS 'Apex intensity over all ions.';
COMMENT ON COLUMN peaks.width IS 'Full width at half height, in seconds.';
COMMENT ON COLUMN peaks.snr IS 'Signal-to-noise ratio.';
COMMENT ON COLUMN peaks.saturated IS 'Whether some ion reaches the detector''s ceiling.';
COMMENT ON COLUMN peaks.rt2 IS 'Second retention time of GC×GC, in seconds.';
COMMENT ON COLUMN peaks.ri IS 'Retention index given by an imported list.';
COMMENT ON COLUMN peaks.name IS 'Name given by an imported list.';
COMMENT ON COLUMN peaks.mz IS 'The ions of the deconvoluted spectrum, ascending.';
COMMENT ON COLUMN peaks.intensity IS 'Height of each of those ions at the apex.';
