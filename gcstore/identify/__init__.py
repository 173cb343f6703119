"""Give features names: retention indices, spectral search and PScore."""
