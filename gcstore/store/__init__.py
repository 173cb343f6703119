"""The study on disk: the only code that knows DuckDB and Parquet."""
