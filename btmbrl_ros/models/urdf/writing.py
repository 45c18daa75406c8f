"""A description with fitted friction and payload, and every other byte as it was."""

import codecs
import re
from xml.etree.ElementTree import Element

import numpy as np

from btmbrl_ros.models.urdf.bodies import TENSOR, Body
from btmbrl_ros.models.urdf.chain import Chain
from btmbrl_ros.models.urdf.markup import parse
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.support.text import encoding_of

_ATTRIBUTE = re.compile(rb"""\s+([^\s=]+)\s*=\s*("[^"]*"|'[^']*')""")
_TAG = re.compile(rb"""<[^\s/>]+(?P<attributes>(?:%b)*)\s*(?P<empty>/?)>""" % _ATTRIBUTE.pattern)


def fitted(chain: Chain, theta: Array) -> str:
    """Return the URDF with θ's friction in `<dynamics>`, and its payload in the last link."""
    n, editor = len(chain.joints), _Editor(chain.description.text)
    for joint, damping, friction in zip(chain.joints, theta[:n], theta[n : 2 * n], strict=True):
        if (damping, friction) != (joint.damping, joint.friction):
            element = editor.named('joint', joint.name)
            editor.write(element, {'dynamics': {'damping': [damping], 'friction': [friction]}})
    if theta[2 * n :].any():
        link = chain.last.child
        body = Body.of(chain.description.links[link].parameters() + theta[2 * n :])
        contents = {
            'origin': {'xyz': list(body.centre), 'rpy': [0, 0, 0]},
            'mass': {'value': [body.mass]},
            'inertia': {name: [body.inertia[place]] for name, place in TENSOR.items()},
        }
        element = editor.named('link', link)
        inertial = element.find('inertial')
        if inertial is None:
            editor.append(element, [b'<inertial>', *_tags(contents, b'  '), b'</inertial>'])
        else:
            editor.write(inertial, contents)
    return editor.text()


def encode_like(text: str, original: bytes) -> bytes:
    """Return the text in the encoding and with the line ends of a file."""
    encoding = encoding_of(original)
    if original.startswith(codecs.BOM_UTF8):
        encoding = 'utf-8-sig'
    if '\r\n' in original.decode(encoding, errors='replace'):
        text = text.replace('\n', '\r\n')
    return text.encode(encoding, errors='xmlcharrefreplace')


_Contents = dict[str, dict[str, list[float]]]


class _Editor:
    """Collects replacements of ranges of bytes."""

    def __init__(self, text: str) -> None:
        self._data, self._document = text.encode(errors='replace'), parse(text)
        self._edits: list[tuple[int, int, bytes]] = []

    def named(self, tag: str, name: str) -> Element:
        return next(each for each in self._document.root.findall(tag) if each.get('name') == name)

    def write(self, parent: Element, contents: _Contents) -> None:
        """Set attributes of the children with these tags, and add the children that are missing."""
        for child in parent:
            if child.tag in contents:
                self._set(child, contents[child.tag])
        missing = {tag: values for tag, values in contents.items() if parent.find(tag) is None}
        if missing:
            self.append(parent, _tags(missing, b''))

    def append(self, parent: Element, lines: list[bytes]) -> None:
        tag, indent = self._start_tag(parent), self._indent(parent)
        inner = self._indent(parent[-1]) if len(parent) else indent + b'  '
        added = b''.join(b'\n' + inner + line for line in lines)
        if tag['empty']:
            closed = b'>%b\n%b</%b>' % (added, indent, parent.tag.encode())
            self._edits.append((tag.end('attributes'), tag.end(), closed))
        else:
            at = len(self._data[: self._document.ends[parent]].rstrip())
            self._edits.append((at, at, added))

    def text(self) -> str:
        data = self._data
        for start, end, replacement in sorted(self._edits, reverse=True):
            data = data[:start] + replacement + data[end:]
        return data.decode()

    def _set(self, element: Element, values: dict[str, list[float]]) -> None:
        (start, end), left = self._start_tag(element).span('attributes'), dict(values)
        for match in _ATTRIBUTE.finditer(self._data, start, end):
            if (name := match[1].decode()) in left:
                self._edits.append((*match.span(2), _quoted(left.pop(name))))
        self._edits.append((end, end, _attributes(left)))

    def _start_tag(self, element: Element) -> re.Match[bytes]:
        match = _TAG.match(self._data, self._document.starts[element])
        assert match, 'the parser has accepted this tag'
        return match

    def _indent(self, element: Element) -> bytes:
        line = self._data[: self._document.starts[element]].rpartition(b'\n')[2]
        return line[: len(line) - len(line.lstrip())]


def _tags(contents: _Contents, indent: bytes) -> list[bytes]:
    return [b'%b<%b%b/>' % (indent, tag.encode(), _attributes(v)) for tag, v in contents.items()]


def _attributes(values: dict[str, list[float]]) -> bytes:
    return b''.join(b' %b=%b' % (name.encode(), _quoted(value)) for name, value in values.items())


def _quoted(numbers: list[float]) -> bytes:
    return b'"%b"' % b' '.join(b'%.9g' % number for number in np.round(numbers, 15) + 0.0)
