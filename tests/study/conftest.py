from tests.studies import empty, lab  # noqa: F401
