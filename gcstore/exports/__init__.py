"""Writes results and runs in the formats that other programs read."""
