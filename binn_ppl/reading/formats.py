"""Formats that labs have and that we do not read, so that a refusal can name them."""

import re
from pathlib import Path

from binn_ppl.errors import InputError

_SAVE = "Open it in a spreadsheet, and save it as .xlsx or .csv."
_EXPORT = "Export the readings from the program that made it, as .xlsx, .csv or text."
_UNPACK = "Unpack it, and give the files that it holds."
_LOAD = "Load it with pandas, and give bp.read the DataFrame; or save that as .csv."
# By how the content begins, less any zeros and byte-order mark.
_SIGNS = {
    r"<\?xml.*urn:schemas-microsoft-com:office:spreadsheet": ("Excel's XML format of 2003", _SAVE),
    r"<(!doctype html|html|table|meta|head)\b": ("HTML, as a web page is", _SAVE),
    r"<\?xml": ("XML", _EXPORT),
    r'\[?\s*\{\s*"|\[\s*\[': ("JSON", _LOAD),
    r"\{\\rtf": ("rich text (RTF)", _EXPORT),
    r"%PDF": ("PDF", _EXPORT),
    r"\x89PNG|\xd8\xff|GIF8[79]a|II\*|MM\*": ("that of a picture", _EXPORT),
    r"\x1f\x8b|BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!": ("that of a compressed file", _UNPACK),
    r"\x89HDF": ("HDF5", "If it is a saved fit, open it with bp.load. Otherwise: " + _EXPORT),
    r"MATLAB \d\.\d MAT": ("MATLAB's", _EXPORT),
    r"SQLite format": ("that of an SQLite database", _LOAD),
    r"PAR1[\x01-\x1f]": ("Parquet", _LOAD),
}
# Some of these are containers like a workbook's, so only their names tell.
_SUFFIXES = {
    ".xpt": ("Gen5's own", _EXPORT),
    ".pda .sda": ("SoftMax Pro's own", _EXPORT),
    ".wsp": ("Magellan's own", _EXPORT),
    ".skax": ("SkanIt's own", _EXPORT),
    ".ruc": ("MARS's own", _EXPORT),
    ".pzf .pzfx .prism": ("GraphPad Prism's", _EXPORT),
    ".numbers": ("Apple Numbers'", _EXPORT),
    ".doc .docx .odt": ("a word processor's", _EXPORT),
    ".rds .rda .rdata": ("R's own", "Write the table from R with write.csv."),
    ".zip": ("that of an archive", _UNPACK),
}


def refusal(path: Path, content: bytes) -> InputError | None:
    """The error for a file in one of these formats."""
    start = (
        content[:4000].replace(b"\0", b"").decode("latin-1").lstrip("\xef\xbb\xbf\xff\xfe \t\r\n")
    )
    named = [found for names, found in _SUFFIXES.items() if path.suffix.lower() in names.split()]
    named += [found for sign, found in _SIGNS.items() if re.match(sign, start, re.I | re.S)]
    if not named:
        return None
    name, advice = named[0]
    return InputError(f"{path} is in a format that binn_ppl does not read: {name}. {advice}")
