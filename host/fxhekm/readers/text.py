"""Bytes to text, whichever editor or code page wrote them."""

import codecs
import logging
import re
import stat
from pathlib import Path

from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_TEXT_BYTES, check_limit

logger = logging.getLogger(__name__)

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NON_LATIN_PAGES = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_text(path: Path) -> str:
    """The text of a file in any usual encoding, with every line end turned into "\\n"."""
    try:
        return decode_file(path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def file_size(path: Path) -> int:
    """The size in bytes of an ordinary file. A pipe or a device, which may never end, is refused."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError, ValueError) as error:
        raise InputError("the file does not exist. Check its name and folder.") from error
    except OSError as error:
        raise unreadable(error) from error
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
        raise InputError(f"this is {kind}, not a file. Give the name of a file.")
    return status.st_size


def unreadable(error: OSError) -> InputError:
    """The refusal of a file that the system will not open."""
    return InputError(f"the file cannot be read: {error.strerror or error}. Check its name and permissions.")


def decode_file(path: Path, encoding: str | None = None) -> str:
    """As `read_text`, with errors that do not name the file."""
    check_limit(file_size(path), MAX_TEXT_BYTES, "bytes of text")
    try:
        data = path.read_bytes()
    except OSError as error:
        raise unreadable(error) from error
    try:
        text = data.decode(encoding) if encoding else _decode(data, path.name)
    except LookupError as error:
        raise InputError(f"'{encoding}' is not a text encoding. Try 'utf-8', 'utf-16' or 'cp1252'.") from error
    except ValueError as error:
        raise InputError(f"the text is truncated or in another encoding ({error}). Save it as UTF-8.") from error
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS programs end a file with Ctrl-Z
    if control := _CONTROL.search(text):
        raise InputError(
            f"this is not plain text (character {control.start()} is {control[0]!r}), nor a binary format that fxhekm "
            "knows. Save it again: settings as UTF-8 text, a measurement as WAV, CSV, .mat or .npy."
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_binary(head: bytes) -> bool:
    """Whether a file that begins so is no text, in any encoding."""
    marked = any(head.startswith(mark) for mark, _ in _MARKS)
    return not marked and bool(_CONTROL.search(head.decode(_wide_encoding(head) or "latin-1", errors="replace")))


def _decode(data: bytes, name: str) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if encoding_by_zeros := _wide_encoding(data[:4096]):
        return data.decode(encoding_by_zeros)
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("utf-8", errors="replace")
    # Text from two editors: a code page hardly ever makes more good UTF-8 characters than bad ones.
    good, bad = len(re.findall("[^\0-\x7f\ufffd]", text[:65536])), text.count("\ufffd", 0, 65536)
    if good >= 2 * bad:
        return re.sub("[\udc80-\udcff]", _western, data.decode("utf-8", errors="surrogateescape"))
    page = _code_page(data[:65536])
    if page != "cp1252":
        logger.info("%s: it is not UTF-8, and was read as %s. If words come out wrong, save it as UTF-8.", name, page)
    return data.decode(page, errors="replace")


def _western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _wide_encoding(head: bytes) -> str | None:
    """Without a mark, UTF-16 and UTF-32 show in where the zero bytes of ASCII characters fall."""
    zeros = tuple(head[offset::4].count(0) > len(head) / 8 for offset in range(4))
    patterns: dict[tuple[int, ...], str] = {
        (0, 1, 0, 1): "utf-16-le",
        (1, 0, 1, 0): "utf-16-be",
        (0, 1, 1, 1): "utf-32-le",
        (1, 1, 1, 0): "utf-32-be",
    }
    return patterns.get(zeros)


def _code_page(head: bytes) -> str:
    """Western text has lone accents, too few for statistics. Other scripts have whole words of high bytes."""
    if not re.search(rb"[\x80-\xff]{3}", head):
        return "cp1252"
    import charset_normalizer

    wordy = b"\n".join(line for line in head.splitlines() if not line.isascii())
    best = charset_normalizer.from_bytes(wordy, cp_isolation=_NON_LATIN_PAGES).best()
    return best.encoding if best else "cp1252"
