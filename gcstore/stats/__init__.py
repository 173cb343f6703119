"""Normalisation and statistics on a matrix in memory. Arrays are features by samples; NaN is no value."""
