"""Measure aligned features in the raw data."""

from gcstore.quantify.cells import measure
from gcstore.quantify.ions import choose_ions
from gcstore.quantify.refinement import discover, refine

__all__ = ["choose_ions", "discover", "measure", "refine"]
