"""What mzML and mzXML share: making the XML safe to parse, and unpacking arrays within limits."""

import base64
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from lxml import etree

from gcstore.readers import limits, text
from gcstore.readers.refusal import Refusal, cut_short

_HEADER_BYTES = 1 << 18
_DECLARATION = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:<\?xml[^>]*>)?")
_REPEATED_ATTRIBUTE = re.compile(rb'(\s[\w:]{1,40}="[^"<]{0,200}")\1+')


@contextmanager
def xml_stream(data: bytes, root: str) -> Iterator[io.BytesIO]:
    """Yield the document as UTF-8 with no DTD, so that there are no entities to expand."""
    if b"\0" in data[:4] or not _is_utf8(data):
        data = text.decode(data).encode()
    if b"<!DOCTYPE" in data:
        raise Refusal(f"it has a DOCTYPE, which {root} does not allow; XML entities are never expanded")
    if data.rfind(f"</{root}>".encode()) < 0:
        raise cut_short(f"it has no closing </{root}>")
    declaration = _DECLARATION.match(data)
    # Some ProteoWizard releases write an attribute twice in the header, which XML forbids.
    header = _REPEATED_ATTRIBUTE.sub(rb"\1", data[declaration.end() if declaration else 0 : _HEADER_BYTES])
    try:
        yield io.BytesIO(b"".join((header, memoryview(data)[_HEADER_BYTES:])))
    except etree.XMLSyntaxError as error:
        raise Refusal(f"its XML is damaged ({' '.join(error.msg.split())})") from None
    except KeyError as error:
        raise Refusal(f"it is not valid {root}: {error} is missing") from None


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def header_attribute(stream: io.BytesIO, element: str, attribute: str) -> str | None:
    """Return an attribute of an element that comes before the scans."""
    found = re.search(
        rf'<{element}\s[^<>]{{0,2000}}?(?<![\w:]){attribute}="([^"<]*)"'.encode(),
        stream.getvalue()[:_HEADER_BYTES],
    )
    return found and text.decode_label(etree.fromstring(b'<a b="%s"/>' % found[1]).get("b").encode())


class Unpacker:
    """Decodes a file's base64 arrays, keeping their total size within the limit for that file."""

    def __init__(self, file_bytes: int) -> None:
        self.limit = self.remaining = limits.unpacked_limit(file_bytes)

    def __call__(self, encoded: object, *, deflated: bool) -> bytes:
        try:
            packed = (
                base64.b64decode("".join(encoded.split()), validate=True) if isinstance(encoded, str) else b""
            )
        except ValueError:
            raise Refusal("one of its arrays is not valid base64") from None
        if not deflated or not packed:
            return packed
        inflater = zlib.decompressobj()
        content = inflater.decompress(packed, min(self.remaining, limits.ARRAY_BYTES) + 1)
        limits.require_within(len(content), limits.ARRAY_BYTES, "or more bytes in one scan once decompressed")
        self.remaining -= len(content)
        limits.require_within(self.limit - self.remaining, self.limit, "or more bytes once decompressed")
        if not inflater.eof:
            raise Refusal("one of its compressed arrays stops early")
        return content
