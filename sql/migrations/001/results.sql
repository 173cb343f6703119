CREATE TABLE store.peak_lists (
    analysis VARCHAR NOT NULL,
    sample_id INTEGER NOT NULL,
    file VARCHAR NOT NULL,
    sha256 VARCHAR NOT NULL,
    settings VARCHAR,
    accurate BOOLEAN NOT NULL,
    peak_count INTEGER NOT NULL
);
COMMENT ON TABLE store.peak_lists IS 'The peak file that each sample uses; settings is NULL for an imported list.';

CREATE TABLE store.alignments (
    analysis VARCHAR NOT NULL,
    alignment INTEGER NOT NULL,
    settings VARCHAR NOT NULL,
    accurate BOOLEAN NOT NULL,
    inputs VARCHAR,
    sample_ids INTEGER[] NOT NULL,
    sample_groups VARCHAR[] NOT NULL,
    ion_settings VARCHAR
);
COMMENT ON TABLE store.alignments IS
    'Each full alignment; the highest is in force. inputs is NULL once runs were added to it, and ion_settings until quant ions are chosen.';

-- From rt on, the columns of features and cells are the fields of FeatureSet and Cells in model.py.
CREATE TABLE store.features (
    analysis VARCHAR NOT NULL,
    feature_id INTEGER NOT NULL,
    position INTEGER NOT NULL,
    rt DOUBLE NOT NULL,
    rt2 DOUBLE,
    rt_spread DOUBLE,
    left_width DOUBLE,
    right_width DOUBLE,
    tail DOUBLE,
    drag DOUBLE,
    quant_mz DOUBLE,
    mz DOUBLE[] NOT NULL,
    intensity DOUBLE[] NOT NULL,
    ion_error DOUBLE[],
    ion_purity DOUBLE[],
    ion_height_ratio DOUBLE[],
    ion_sum_ratio DOUBLE[],
    ion_top_share DOUBLE[],
    ion_clipped BOOLEAN[]
);
COMMENT ON TABLE store.features IS 'Aligned compounds. position counts from 0 in the order that placements use.';

CREATE TABLE store.placements (
    analysis VARCHAR NOT NULL,
    sample_id INTEGER NOT NULL,
    peaks_sha256 VARCHAR NOT NULL,
    feature_count INTEGER NOT NULL,
    matched_count INTEGER NOT NULL,
    peak INTEGER[] NOT NULL,
    observed DOUBLE[] NOT NULL,
    aligned DOUBLE[] NOT NULL
);
COMMENT ON TABLE store.placements IS
    'For each run, the row (from 0, or -1) of its peak file that matches each feature position, and the knots of its drift curve.';

CREATE TABLE store.measurements (
    analysis VARCHAR NOT NULL,
    sample_id INTEGER NOT NULL,
    raw_sha256 VARCHAR,
    peaks_sha256 VARCHAR NOT NULL,
    feature_count INTEGER NOT NULL
);
COMMENT ON TABLE store.measurements IS 'What the cells of each run were measured on, and for how many features.';

CREATE TABLE store.cells (
    analysis VARCHAR NOT NULL,
    sample_id INTEGER NOT NULL,
    feature_id INTEGER NOT NULL,
    status TINYINT NOT NULL,
    peak INTEGER NOT NULL,
    rt DOUBLE,
    rt_start FLOAT,
    rt_end FLOAT,
    area DOUBLE,
    height DOUBLE,
    snr FLOAT,
    similarity FLOAT,
    rt_deviation FLOAT,
    purity FLOAT,
    saturated BOOLEAN,
    suspect BOOLEAN
);
COMMENT ON TABLE store.cells IS
    'The matrix, a row for each feature and run. status: 0 detected, 1 backfilled, 2 absent, 3 unmeasured. peak counts from 0, or is -1.';

CREATE TABLE store.lineage (
    analysis VARCHAR NOT NULL,
    alignment INTEGER NOT NULL,
    event VARCHAR NOT NULL,
    old_feature_id INTEGER,
    new_feature_id INTEGER,
    share DOUBLE
);
COMMENT ON TABLE store.lineage IS 'What became of each feature id at each realignment.';
