CREATE OR REPLACE MACRO store.file_key(file) AS ('0x' || left(split_part(file, '/', 2), 15))::BIGINT;
COMMENT ON MACRO store.file_key IS 'The number that every row of a Parquet file carries: the first 15 hex digits of its name.';

-- A join on the file's name lets DuckDB leave the files of other samples unopened. Where the name that
-- it reports may differ from the one it was given, `exact_folder` is unset and both sides are ''.
CREATE OR REPLACE MACRO store.is_read_from(filename, file) AS
    CASE WHEN getvariable('exact_folder') IS NULL THEN '' ELSE filename END
    = coalesce(getvariable('exact_folder') || file, '');
