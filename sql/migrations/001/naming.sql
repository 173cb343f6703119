CREATE TABLE store.libraries (
    library VARCHAR NOT NULL,
    sha256 VARCHAR NOT NULL,
    source VARCHAR NOT NULL,
    format VARCHAR NOT NULL,
    entries INTEGER NOT NULL,
    skipped INTEGER NOT NULL,
    accurate BOOLEAN NOT NULL,
    mz_min DOUBLE NOT NULL,
    mz_max DOUBLE NOT NULL,
    added TIMESTAMP NOT NULL
);
COMMENT ON TABLE store.libraries IS 'Every library that the study holds. Analyses share them, and they never change.';

CREATE TABLE store.library_spectra (
    library VARCHAR NOT NULL,
    entry INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    ri DOUBLE,
    rt DOUBLE,
    formula VARCHAR,
    inchikey VARCHAR,
    cas VARCHAR,
    mz DOUBLE[] NOT NULL,
    intensity FLOAT[] NOT NULL,
    target_mz DOUBLE[],
    line INTEGER NOT NULL,
    fields MAP(VARCHAR, VARCHAR)
);
COMMENT ON TABLE store.library_spectra IS 'The entries of each library.';

CREATE TABLE store.library_uses (
    analysis VARCHAR NOT NULL,
    library VARCHAR NOT NULL,
    priority INTEGER NOT NULL,
    ri_scale VARCHAR
);
COMMENT ON TABLE store.library_uses IS 'The libraries that each analysis names its features from.';
COMMENT ON COLUMN store.library_uses.library IS 'The library, as in libraries.';
COMMENT ON COLUMN store.library_uses.priority IS 'Libraries with lower numbers name features first.';
COMMENT ON COLUMN store.library_uses.ri_scale IS 'Scale of its retention indices; NULL if nothing states it.';

CREATE TABLE store.markers (
    analysis VARCHAR NOT NULL,
    sample_id INTEGER,
    batch VARCHAR,
    source VARCHAR NOT NULL,
    automatic BOOLEAN NOT NULL,
    ri_scale VARCHAR NOT NULL,
    ri DOUBLE NOT NULL,
    rt DOUBLE NOT NULL
);
COMMENT ON TABLE store.markers IS 'Retention-index markers, from files and from ladder runs.';

CREATE TABLE store.examinations (
    analysis VARCHAR NOT NULL,
    sample_id INTEGER NOT NULL,
    purpose VARCHAR NOT NULL,
    inputs VARCHAR NOT NULL
);
COMMENT ON TABLE store.examinations IS 'Which runs were examined for a ladder or scored by PScore, so that each is done once.';
COMMENT ON COLUMN store.examinations.purpose IS 'ladder or pscore.';
COMMENT ON COLUMN store.examinations.inputs IS 'SHA-256 over the data and settings that were used.';

CREATE TABLE store.retention_indices (
    analysis VARCHAR NOT NULL,
    feature_id INTEGER NOT NULL,
    ri DOUBLE NOT NULL,
    ri_scale VARCHAR NOT NULL,
    ri_extrapolated BOOLEAN NOT NULL
);
COMMENT ON TABLE store.retention_indices IS 'The retention index of each feature that has one.';
COMMENT ON COLUMN store.retention_indices.ri IS 'Linear retention index.';
COMMENT ON COLUMN store.retention_indices.ri_scale IS 'The markers'' scale.';
COMMENT ON COLUMN store.retention_indices.ri_extrapolated IS 'Whether the feature lies outside the markers.';

CREATE TABLE store.identifications (
    analysis VARCHAR NOT NULL,
    feature_id INTEGER NOT NULL,
    rank INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    score DOUBLE NOT NULL,
    library VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    entry INTEGER NOT NULL,
    margin DOUBLE,
    forward DOUBLE,
    reverse DOUBLE,
    matched_ions INTEGER,
    retention DOUBLE,
    ri_delta DOUBLE,
    rt_delta DOUBLE
);
COMMENT ON TABLE store.identifications IS 'Candidate names of each feature, library by library.';

CREATE TABLE store.names (
    analysis VARCHAR NOT NULL,
    feature_id INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    named_by VARCHAR NOT NULL,
    library VARCHAR,
    entry INTEGER
);
COMMENT ON TABLE store.names IS 'The name that each named feature bears.';
COMMENT ON COLUMN store.names.name IS 'Name of the compound.';
COMMENT ON COLUMN store.names.named_by IS 'spectrum, pscore or user.';
COMMENT ON COLUMN store.names.library IS 'The library of the name; NULL for one that is no candidate.';
COMMENT ON COLUMN store.names.entry IS 'The entry in that library.';

CREATE TABLE store.namings (analysis VARCHAR NOT NULL, settings VARCHAR NOT NULL, inputs VARCHAR NOT NULL);
COMMENT ON TABLE store.namings IS 'What the names and retention indices of each analysis were made from.';
COMMENT ON COLUMN store.namings.settings IS 'The settings that they depend on, as JSON.';
COMMENT ON COLUMN store.namings.inputs IS 'SHA-256 over the state of the features, libraries, batches and markers.';

CREATE TABLE store.verdicts (
    analysis VARCHAR NOT NULL,
    feature_id INTEGER NOT NULL,
    verdict VARCHAR NOT NULL,
    name VARCHAR NOT NULL,
    note VARCHAR,
    made TIMESTAMP NOT NULL,
    rt DOUBLE NOT NULL,
    mz DOUBLE[] NOT NULL,
    intensity DOUBLE[] NOT NULL
);
COMMENT ON TABLE store.verdicts IS 'Names that users accepted or rejected, with enough of the feature to find it again.';
COMMENT ON COLUMN store.verdicts.rt IS 'The feature''s aligned time when it was last seen, in seconds.';
COMMENT ON COLUMN store.verdicts.mz IS 'The ions that it had then.';
COMMENT ON COLUMN store.verdicts.intensity IS 'Their intensities.';

CREATE TABLE store.pscores (
    analysis VARCHAR NOT NULL,
    sample_id INTEGER NOT NULL,
    library VARCHAR NOT NULL,
    entry INTEGER NOT NULL,
    rt DOUBLE,
    rt_expected DOUBLE NOT NULL,
    rt_start DOUBLE,
    rt_end DOUBLE,
    height DOUBLE,
    area DOUBLE,
    saturated BOOLEAN NOT NULL,
    peak_points INTEGER NOT NULL,
    ratio_points INTEGER NOT NULL,
    correlation_points INTEGER NOT NULL,
    passed BOOLEAN NOT NULL
);
COMMENT ON TABLE store.pscores IS 'PScore''s best time for each library entry in each run that covers it.';
COMMENT ON COLUMN store.pscores.library IS 'The library, as in libraries.';
COMMENT ON COLUMN store.pscores.entry IS 'The entry in that library.';
COMMENT ON COLUMN store.pscores.rt IS 'Apex of the first ion, in seconds; NULL if it has no peak of its own.';
COMMENT ON COLUMN store.pscores.rt_expected IS 'Centre of the window that was searched, in seconds.';
COMMENT ON COLUMN store.pscores.rt_start IS 'Start of integration, in seconds.';
COMMENT ON COLUMN store.pscores.rt_end IS 'End of integration, in seconds.';
COMMENT ON COLUMN store.pscores.height IS 'Raw intensity of the first ion at its apex.';
COMMENT ON COLUMN store.pscores.area IS 'Intensity × seconds of the first ion.';
COMMENT ON COLUMN store.pscores.saturated IS 'Whether the first ion has a flat top.';
COMMENT ON COLUMN store.pscores.peak_points IS 'Stage 1, up to 12.';
COMMENT ON COLUMN store.pscores.ratio_points IS 'Stage 2, up to 3.';
COMMENT ON COLUMN store.pscores.correlation_points IS 'Stage 3, up to 3.';
COMMENT ON COLUMN store.pscores.passed IS 'Whether it counts as a hit.';

CREATE TABLE store.targets (
    analysis VARCHAR NOT NULL,
    feature_id INTEGER NOT NULL,
    library VARCHAR NOT NULL,
    entry INTEGER NOT NULL,
    alignment INTEGER NOT NULL,
    added BOOLEAN NOT NULL
);
COMMENT ON TABLE store.targets IS 'The features whose quant ion and cells are PScore''s.';
COMMENT ON COLUMN store.targets.library IS 'The library, as in libraries.';
COMMENT ON COLUMN store.targets.entry IS 'The entry in that library.';
COMMENT ON COLUMN store.targets.alignment IS 'The full alignment that the feature belongs to.';
COMMENT ON COLUMN store.targets.added IS 'Whether PScore made the feature, as detection had missed it.';
