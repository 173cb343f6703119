"""GC-MS runs in, an abundance matrix out."""
