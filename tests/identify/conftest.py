import shutil

import pytest

import gcstore
from tests.identify.mixtures import mixture, write_runs


@pytest.fixture(scope="session")
def _processed_mixture(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixture")
    study = gcstore.open(folder / "study", create=True)
    study.add(write_runs(folder / "runs", a=mixture(), b=mixture(0.3, without=["first"])))
    study.process()
    return study.path


@pytest.fixture
def study(_processed_mixture, tmp_path):
    """Two processed runs of the mixture; the second lacks its first compound."""
    return gcstore.open(shutil.copytree(_processed_mixture, tmp_path / "study"))


@pytest.fixture
def markers(tmp_path):
    """The ladder as a table, in minutes."""
    path = tmp_path / "markers.csv"
    path.write_text(
        "Carbon number,RT\n" + "".join(f"{10 + i},{(40 + 20 * i) / 60}\n" for i in range(6)), "utf-8"
    )
    return path
