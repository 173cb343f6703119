CREATE OR REPLACE MACRO store.file_key(file) AS ('0x' || left(split_part(file, '/', 2), 15))::BIGINT;
COMMENT ON MACRO store.file_key IS 'The number that every row of a Parquet file carries: the first 15 hex digits of its name.';
