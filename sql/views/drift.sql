CREATE OR REPLACE VIEW drift AS
SELECT sample_id, rt, aligned_rt, rt - aligned_rt AS shift
FROM (
    SELECT sample_id, unnest(observed) AS rt, unnest(aligned) AS aligned_rt
    FROM store.placements
    WHERE analysis = current_analysis()
);

COMMENT ON VIEW drift IS 'One row per knot of each run''s drift curve. The shift is linear between knots and constant beyond them.';
COMMENT ON COLUMN drift.sample_id IS 'The sample, as in samples.';
COMMENT ON COLUMN drift.rt IS 'Time in the run, in seconds.';
COMMENT ON COLUMN drift.aligned_rt IS 'The same moment on the study''s aligned axis.';
COMMENT ON COLUMN drift.shift IS 'rt minus aligned_rt: positive where the run is late.';
