"""Carrying results out of a study."""

from pathlib import Path

from gcstore.errors import GcstoreError
from gcstore.study.base import PathLike
from gcstore.study.querying import Querying


class Answers(Querying):
    def export(self, path: PathLike, format: str | None = None) -> None:
        """Write the matrix of areas as csv or parquet; by default the file's extension decides."""
        path = Path(path)
        format = format or path.suffix.lstrip(".").lower()
        if format not in ("csv", "parquet"):
            raise GcstoreError(f"{path}: cannot tell its format. End the name in .csv or .parquet.")
        with self._store.read():
            features = self.sql("SELECT feature_id, rt, quant_mz, name FROM features")
            table = features.join(self.matrix(), on="feature_id", suffix=" (sample)").sort("feature_id")
        if format == "csv":
            table.write_csv(path)
        else:
            table.write_parquet(path)
