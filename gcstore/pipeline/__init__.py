"""The steps. Each finds what is stale, computes outside the database, and commits."""
