-- Tables live in the schema `store`; users read the views in `main`.
-- Rows with an `analysis` column are copied, frozen and dropped with their analysis, and rows with
-- a `sample_id` column leave with their sample. No table has a key: `gcstore verify` checks them.

CREATE TABLE store.meta (key VARCHAR NOT NULL, value VARCHAR NOT NULL);
COMMENT ON TABLE store.meta IS 'Facts about the study: its format version and the last sample_id given.';
INSERT INTO store.meta VALUES ('format', '0'), ('last_sample_id', '0');

CREATE TABLE store.files (file VARCHAR NOT NULL, sha256 VARCHAR NOT NULL, bytes BIGINT NOT NULL);
COMMENT ON TABLE store.files IS 'Every committed Parquet file, by its path within the study.';

CREATE TABLE store.analyses (
    analysis VARCHAR NOT NULL,
    settings VARCHAR NOT NULL,
    frozen BOOLEAN NOT NULL DEFAULT false,
    created TIMESTAMP NOT NULL,
    last_feature_id INTEGER NOT NULL DEFAULT 0
);
COMMENT ON TABLE store.analyses IS 'Named sets of results, with their settings as JSON.';

CREATE TABLE store.samples (
    analysis VARCHAR NOT NULL,
    sample_id INTEGER NOT NULL,
    sample VARCHAR NOT NULL,
    file_name VARCHAR NOT NULL,
    group_name VARCHAR,
    role VARCHAR NOT NULL DEFAULT 'sample',
    batch VARCHAR,
    injection_order INTEGER,
    extra MAP(VARCHAR, VARCHAR),
    excluded BOOLEAN NOT NULL DEFAULT false,
    raw_source VARCHAR,
    raw_sha256 VARCHAR,
    raw_file VARCHAR,
    raw_accurate BOOLEAN,
    scan_count INTEGER,
    point_count BIGINT,
    metadata MAP(VARCHAR, VARCHAR),
    list_source VARCHAR,
    list_sha256 VARCHAR,
    list_file VARCHAR,
    list_accurate BOOLEAN
);
COMMENT ON TABLE store.samples IS
    'The samples of each analysis: sheet values, and the raw run (raw_...) and imported peak list (list_...) behind each.';

CREATE TABLE store.steps (
    analysis VARCHAR NOT NULL,
    step_id INTEGER NOT NULL,
    step VARCHAR NOT NULL,
    settings VARCHAR,
    inputs VARCHAR NOT NULL,
    sample_ids INTEGER[] NOT NULL,
    version VARCHAR NOT NULL,
    start TIMESTAMP NOT NULL,
    duration DOUBLE NOT NULL
);
COMMENT ON TABLE store.steps IS 'What ran, when, on what and with which settings.';
