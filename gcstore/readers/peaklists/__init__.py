"""Other programs' peak lists: each format's module turns a file's bytes into a PeakList."""
