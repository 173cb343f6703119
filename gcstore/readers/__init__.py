"""Path in, model out: finds runs and peak lists, recognises them by content, and reads them."""

from gcstore.readers.discover import Found, find_inputs
from gcstore.readers.formats import read
from gcstore.readers.source import Source, content_hash

__all__ = ["Found", "Source", "content_hash", "find_inputs", "read"]
