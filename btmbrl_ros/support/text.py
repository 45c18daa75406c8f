"""The one place where users' text files are decoded."""

import codecs
from pathlib import Path

from btmbrl_ros.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, 'utf-32'),
    (codecs.BOM_UTF32_BE, 'utf-32'),
    (codecs.BOM_UTF16_LE, 'utf-16'),
    (codecs.BOM_UTF16_BE, 'utf-16'),
)


def read_text(path: Path, max_bytes: int, cut: bool = False) -> str:
    """Return a file's text with LF line ends. The caller adds the file's name to any error.

    A file that may be `cut` short may end in the zeros that a loss of power leaves.
    """
    try:
        with path.open('rb') as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f'cannot be read: {error.strerror}') from None
    if len(data) > max_bytes:
        raise InputError(f'larger than the limit of {max_bytes >> 20} MiB')
    # One line pasted from a legacy editor must not garble the UTF-8 in the others.
    parts = data.splitlines(keepends=True) if encoding_of(data) == 'cp1252' else [data]
    text = ''.join(part.decode(encoding_of(part), errors='replace') for part in parts)
    text = text.lstrip('\ufeff').removesuffix('\x1a')
    text = text.rstrip('\0') if cut else text
    if '\0' in text:
        raise InputError('not a text file')
    return text.replace('\r\n', '\n').replace('\r', '\n')


def encoding_of(data: bytes) -> str:
    """Name the encoding that the bytes mark. What is not Unicode is taken as Windows-1252."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b'\0' in data[:2]:
        return 'utf-16-be' if data[0] == 0 else 'utf-16-le'
    try:
        data.decode('utf-8')
    except UnicodeDecodeError:
        return 'cp1252'
    return 'utf-8'
