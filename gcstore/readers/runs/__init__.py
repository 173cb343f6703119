"""Raw runs: each format's module turns a file's bytes into a Run."""
