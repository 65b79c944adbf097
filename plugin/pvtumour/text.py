"""Text and names that come from users' files."""

import math
import re

# Only comments and names hold letters beyond ASCII, so a wrong choice among these changes no number.
_ENCODINGS = ["utf_8", "utf_16", "cp1252", "latin_1"]
_NOT_IN_XML = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def decoded(contents: bytes) -> str:
    """The text, without a byte-order mark."""
    from charset_normalizer import from_bytes

    matches = from_bytes(contents, threshold=math.inf, cp_isolation=_ENCODINGS, preemptive_behaviour=False)
    return str(matches.best())


def as_text(value: str | bytes) -> str:
    """What VTK gives for a string, which is bytes if it is not UTF-8."""
    return decoded(value) if isinstance(value, bytes) else value


def as_name(value: str | bytes) -> str:
    """The name of an array or a block, with _ for each character that a saved frame could not hold."""
    return _NOT_IN_XML.sub("_", as_text(value))


def without_markup(name: str) -> str:
    """VTK's own writers do not escape a name such as "Head & Neck", and then cannot read their file."""
    return re.sub('[\0&<>"]', "_", name)
