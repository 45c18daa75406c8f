"""XML as ROS tools accept it, within stated limits, and with the place of each element."""

import re
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from btmbrl_ros.errors import InputError

MAX_BYTES = 16 << 20
MAX_DEPTH = 100
MAX_ELEMENTS = 200_000
_COMMENT = re.compile(rb'<!--.*?(?:-->|\Z)', re.DOTALL)
_DECLARATION = re.compile(rb'<\?xml\s[^<>]*\?>')
_BLANK = bytes(byte if byte == ord('\n') else ord(' ') for byte in range(256))


class Document(NamedTuple):
    """A parsed text. Offsets count the bytes of its UTF-8 form."""

    root: Element
    #: Where each start tag begins.
    starts: dict[Element, int]
    #: Where each end tag begins, or where an empty-element tag ends.
    ends: dict[Element, int]


def parse(text: str) -> Document:
    """Parse without namespaces and without entities."""
    data = text.encode(errors='replace')
    if len(data) > MAX_BYTES:
        raise InputError(f'larger than the limit of {MAX_BYTES >> 20} MiB')
    # urdfdom takes '--' inside a comment and text before the declaration, which expat does not.
    for pattern in (_COMMENT, _DECLARATION):
        data = pattern.sub(lambda match: match[0].translate(_BLANK), data)
    parser, builder = expat.ParserCreate('utf-8'), TreeBuilder()
    starts: dict[Element, int] = {}
    ends: dict[Element, int] = {}

    def start(tag: str, attributes: dict[str, str]) -> None:
        starts[builder.start(tag, attributes)] = parser.CurrentByteIndex
        if len(starts) - len(ends) > MAX_DEPTH:
            raise InputError(f'nested deeper than the limit of {MAX_DEPTH} elements')
        if len(starts) > MAX_ELEMENTS:
            raise InputError(f'more than the limit of {MAX_ELEMENTS} elements')

    def end(tag: str) -> None:
        ends[builder.end(tag)] = parser.CurrentByteIndex

    def declaration(name: str, *_: Any) -> None:
        raise InputError(f"XML entities and defaults are not read; write '{name:.60}' out in full")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = parser.AttlistDeclHandler = declaration
    try:
        parser.Parse(data, True)
    except expat.ExpatError as error:
        raise InputError(f'not well-formed XML: {error}') from None
    return Document(builder.close(), starts, ends)


def has_macros(root: Element) -> bool:
    """Tell whether a document has xacro's elements."""
    return any(element.tag.startswith('xacro:') for element in root.iter())
