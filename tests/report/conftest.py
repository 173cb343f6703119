from tests.experiment import experiment  # noqa: F401
