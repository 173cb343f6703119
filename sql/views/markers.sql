CREATE OR REPLACE VIEW markers AS
SELECT
    coalesce(s.sample, m.source) AS source, m.sample_id,
    CASE WHEN m.automatic THEN s.batch ELSE m.batch END AS batch,
    m.automatic, m.ri_scale, m.ri, m.rt
FROM store.markers AS m LEFT JOIN store.samples AS s USING (analysis, sample_id)
WHERE m.analysis = current_analysis() AND NOT (m.automatic AND s.excluded)
ORDER BY m.automatic, batch, source, m.rt;

COMMENT ON VIEW markers IS 'One row per retention-index marker.';
COMMENT ON COLUMN markers.source IS 'The ladder sample, or the file that the markers were read from.';
COMMENT ON COLUMN markers.sample_id IS 'The ladder run, as in samples; NULL for a file.';
COMMENT ON COLUMN markers.batch IS 'The batch that they serve; NULL for every batch without its own.';
COMMENT ON COLUMN markers.automatic IS 'Whether the ladder was found among the samples rather than given.';
COMMENT ON COLUMN markers.ri_scale IS 'alkane, fame (100 × the acid''s carbons) or fiehn.';
COMMENT ON COLUMN markers.ri IS 'Retention index.';
COMMENT ON COLUMN markers.rt IS 'Time as observed, in seconds.';
