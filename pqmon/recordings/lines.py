"""Turns the bytes of a text file into lines, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from pqmon.errors import InputError
from pqmon.recordings.units import parse_unit

MAX_LINE_CHARS = 65_536
_CHUNK_BYTES = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def guess_encoding(head: bytes) -> str:
    """The encoding of a file that starts with `head`."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for first, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[first::2].count(0) > 0.45 * len(head) and head[1 - first :: 2].count(0) < 0.01 * len(head):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return _guess_code_page(head)
    return "utf-8"


def _guess_code_page(head: bytes) -> str:
    # A unit may be the only word that is not ASCII, and too short to judge by.
    for cell in re.findall(rb"[,;\t(\[/] ?([\x80-\xff]{1,4})(?=[,;\t)\]/\"\r\n])", head):
        for encoding in ("cp1251", "gb18030"):
            if parse_unit(cell.decode(encoding, "replace")):
                return encoding
    words = re.findall(rb"[\x80-\xff]+", head)
    letters = b"".join(words)
    if len(letters) < 2.5 * len(words):
        return "cp1252"  # an accent here and there
    # Cyrillic letters lie from 0xC0 up, while a third of the bytes of Chinese text lie below.
    return "gb18030" if sum(byte < 0xC0 for byte in letters) > 0.1 * len(letters) else "cp1251"


def split_lines(text: str) -> list[str]:
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    # DOS ends a file with Ctrl-Z, and a power cut leaves zero bytes.
    return text.replace("\x1a", "").replace("\0", "").split("\n")


class CutLine(str):
    """A last line that seems to stop in the middle of its last number."""


def _looks_cut(last: str, before: list[str]) -> bool:
    """Whether the last number has fewer decimals than in all the lines before, or else fewer digits."""
    for ending in (r"\.\d*([eE][-+]?\d*)?$", r"\d+$"):
        lengths = [len(found[0]) if (found := re.search(ending, line.rstrip()[-40:])) else 0
                   for line in (last, *filter(None, before))]  # fmt: skip
        if any(lengths):
            return lengths[0] < min(lengths[1:], default=0)
    return False


def line_chunks(
    path: Path, encoding: str, offset: int = 0, is_cut: Callable[[str, list[str]], bool] = _looks_cut
) -> Iterator[tuple[list[str], float]]:
    """The lines from byte `offset` on, about a megabyte at a time, each time with the share read so far.

    `is_cut` judges a last line that has no line end, given some of the lines before it.
    """
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    size, rest, count = path.stat().st_size, "", 0
    previous: list[str] = []
    with path.open("rb") as file:
        file.seek(offset)
        while data := file.read(_CHUNK_BYTES):
            text = rest + decoder.decode(data)
            at_end = file.tell() >= size
            # A CR at the end of a chunk may be half of a CR LF.
            held = "\r" if text.endswith("\r") and not at_end else ""
            lines = split_lines(text.removesuffix(held))
            if max(map(len, lines)) > MAX_LINE_CHARS:
                number = count + 1 + [len(line) > MAX_LINE_CHARS for line in lines].index(True)
                raise InputError(
                    f"{path}, line {number}: longer than {MAX_LINE_CHARS} characters; "
                    "save the file with one row for each sample and one column for each input"
                )
            rest = lines.pop() + held
            previous = (previous + lines[-100:])[-100:]
            if at_end and rest:
                lines.append(CutLine(rest) if is_cut(rest, previous) else rest)
            count += len(lines)
            if lines:
                yield lines, min(1.0, file.tell() / size)
            if at_end:
                return
