CREATE OR REPLACE VIEW pscore_total AS
SELECT
    e.name, s.sample, p.sample_id, p.rt,
    p.peak_points + p.ratio_points + p.correlation_points AS score,
    p.height, p.peak_points, p.ratio_points, p.correlation_points, p.passed,
    t.feature_id, p.library, p.entry
FROM store.pscores AS p
JOIN store.samples AS s USING (analysis, sample_id)
JOIN store.library_spectra AS e USING (library, entry)
LEFT JOIN store.targets AS t USING (analysis, library, entry)
WHERE p.analysis = current_analysis() AND NOT s.excluded AND p.rt IS NOT NULL
ORDER BY p.library, p.entry, p.sample_id;

COMMENT ON VIEW pscore_total IS 'PScore''s Total table: one row per library entry and run, at its best time.';
COMMENT ON COLUMN pscore_total.name IS 'Name of the library entry.';
COMMENT ON COLUMN pscore_total.sample IS 'Name of the sample.';
COMMENT ON COLUMN pscore_total.sample_id IS 'The sample, as in samples.';
COMMENT ON COLUMN pscore_total.rt IS 'Apex of the first ion in this run, in seconds.';
COMMENT ON COLUMN pscore_total.score IS 'Points of the three stages, up to 18.';
COMMENT ON COLUMN pscore_total.height IS 'Raw intensity of the first ion at its apex: the abundance.';
COMMENT ON COLUMN pscore_total.peak_points IS 'Stage 1: ions that peak together, up to 12.';
COMMENT ON COLUMN pscore_total.ratio_points IS 'Stage 2: intensity ratios as in the library, up to 3.';
COMMENT ON COLUMN pscore_total.correlation_points IS 'Stage 3: ions that follow the first, up to 3.';
COMMENT ON COLUMN pscore_total.passed IS 'Whether it counts as a hit.';
COMMENT ON COLUMN pscore_total.feature_id IS 'The entry''s feature; NULL if no run has a hit.';
COMMENT ON COLUMN pscore_total.library IS 'The library, as in libraries.';
COMMENT ON COLUMN pscore_total.entry IS 'With library, the row of library_spectra.';

CREATE OR REPLACE VIEW pscore_cutoff AS
SELECT name, sample, sample_id, rt, score, height, feature_id, library, entry
FROM pscore_total
WHERE passed;

COMMENT ON VIEW pscore_cutoff IS 'PScore''s cutOff table: the rows of pscore_total that are hits.';
COMMENT ON COLUMN pscore_cutoff.name IS 'Name of the library entry.';
COMMENT ON COLUMN pscore_cutoff.sample IS 'Name of the sample.';
COMMENT ON COLUMN pscore_cutoff.sample_id IS 'The sample, as in samples.';
COMMENT ON COLUMN pscore_cutoff.rt IS 'Apex of the first ion in this run, in seconds.';
COMMENT ON COLUMN pscore_cutoff.score IS 'Points of the three stages, up to 18.';
COMMENT ON COLUMN pscore_cutoff.height IS 'Raw intensity of the first ion at its apex: the abundance.';
COMMENT ON COLUMN pscore_cutoff.feature_id IS 'The entry''s feature; NULL if no run has a hit.';
COMMENT ON COLUMN pscore_cutoff.library IS 'The library, as in libraries.';
COMMENT ON COLUMN pscore_cutoff.entry IS 'With library, the row of library_spectra.';
