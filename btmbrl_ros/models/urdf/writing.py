"""A description with fitted joints, links and payload, and every other byte as it was."""

import codecs
import re
from xml.etree.ElementTree import Element

import numpy as np

from btmbrl_ros.models.urdf.bodies import TENSOR, Body, pseudo_inertia
from btmbrl_ros.models.urdf.chain import Chain
from btmbrl_ros.models.urdf.description import Joint
from btmbrl_ros.models.urdf.markup import parse
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.support.text import encoding_of

_ATTRIBUTE = re.compile(rb"""\s+([^\s=]+)\s*=\s*("[^"]*"|'[^']*')""")
_TAG = re.compile(rb"""<[^\s/>]+(?P<attributes>(?:%b)*)\s*(?P<empty>/?)>""" % _ATTRIBUTE.pattern)


def fitted(
    chain: Chain,
    theta: Array,
    rotors: Array | None = None,
    offsets: Array | None = None,
    corrections: Array | None = None,
    own_weight: bool = True,
) -> str:
    """Return the URDF with friction, rotors and offsets in `<dynamics>`, and with the (n, 10)
    corrections and θ's payload in the links.

    Without `own_weight` the robot carries whatever is in an `<inertial>`, so the payload goes into
    a `<payload>` of the last link. So it does if that link has one already.
    """
    n, editor = len(chain.joints), _Editor(chain.description.text)
    for i, joint in enumerate(chain.joints):
        values: dict[str, list[float]] = {}
        if rotors is not None and rotors[i] != joint.rotor:
            values['motor_inertia'] = [rotors[i] / (joint.gear_ratio or 1) ** 2]
            if not joint.gear_ratio:
                values['gear_ratio'] = [1]
        if offsets is not None and offsets[i] != joint.offset:
            values['torque_offset'] = [offsets[i]]
        if values or (theta[i], theta[n + i]) != (joint.damping, joint.friction):
            # urdfdom refuses a <dynamics> that has neither of these two.
            values = {'damping': [theta[i]], 'friction': [theta[n + i]], **values}
            editor.write(editor.named('joint', joint.name), {'dynamics': values})
    changes, payload = (
        np.zeros((n, 10)) if corrections is None else corrections.copy(),
        theta[2 * n :],
    )
    if own_weight and not chain.payload().any():
        changes[chain.joints.index(chain.last)] += payload
    elif (payload != chain.payload()).any():
        editor.write_body(chain.last.child, 'payload', payload)
    for joint, change in zip(chain.joints, changes, strict=True):
        for link, parameters in _shared_out(chain, joint, change).items() if change.any() else ():
            editor.write_body(link, 'inertial', parameters)
    return editor.text()


def _shared_out(chain: Chain, joint: Joint, change: Array) -> dict[str, Array]:
    """Return new parameters for links, such that what a joint carries changes by `change`.

    The joint's child takes it all, if a body can. Otherwise the links that are fixed to it give
    it a share of themselves, the least that makes it possible.
    """
    links, frames = chain.description.links, chain.merged(joint)
    fixed = [name for name in frames if name != joint.child and links[name].parameters().any()]
    rest = sum((links[name].moved(frames[name]).parameters() for name in fixed), np.zeros(10))
    child = links[joint.child].parameters() + change
    for share in () if _is_possible(change) else np.linspace(0, 1, 21):
        if _is_possible(child + share * rest):
            given = {name: (1 - share) * links[name].parameters() for name in fixed if share}
            return {joint.child: child + share * rest, **given}
    return {joint.child: child}


def _is_possible(parameters: Array) -> bool:
    levels = np.linalg.eigvalsh(pseudo_inertia(parameters))
    return levels[0] >= -1e-9 * levels[-1] and parameters[0] > 0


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
        self._added: dict[Element, list[bytes]] = {}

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

    def write_body(self, link: str, tag: str, parameters: Array) -> None:
        """Give a link's `<inertial>` or `<payload>` these ten parameters."""
        body, element = Body.of(parameters), self.named('link', link)
        contents = {
            'origin': {'xyz': list(body.centre), 'rpy': [0, 0, 0]},
            'mass': {'value': [body.mass]},
            'inertia': {name: [body.inertia[place]] for name, place in TENSOR.items()},
        }
        if (found := element.find(tag)) is not None:
            self.write(found, contents)
        else:
            name = tag.encode()
            self.append(element, [b'<%b>' % name, *_tags(contents, b'  '), b'</%b>' % name])

    def append(self, parent: Element, lines: list[bytes]) -> None:
        self._added.setdefault(parent, []).extend(lines)

    def _appending(self, parent: Element, lines: list[bytes]) -> tuple[int, int, bytes]:
        tag, indent = self._start_tag(parent), self._indent(parent)
        inner = self._indent(parent[-1]) if len(parent) else indent + b'  '
        added = b''.join(b'\n' + inner + line for line in lines)
        if tag['empty']:
            closed = b'>%b\n%b</%b>' % (added, indent, parent.tag.encode())
            return tag.end('attributes'), tag.end(), closed
        at = len(self._data[: self._document.ends[parent]].rstrip())
        return at, at, added

    def text(self) -> str:
        data, added = self._data, [self._appending(*item) for item in self._added.items()]
        for start, end, replacement in sorted(self._edits + added, reverse=True):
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
