"""What a heading says that a column of values is."""

import re
from functools import lru_cache

from netsim.files.tables.fields import ROLES, column_name, heading_words

ORIENTATION, NOTE = "orientation", "note"
AXES = ("x", "y", "z")
DEGREES = ("longitude", "latitude")

# Each pattern is matched with a heading's words, and a group in it is the axis.
_PATTERNS = {
    NOTE: r"(.* )?(header \w+|frame id|covariance\d*|twist|status)\b.*|seq|b [wa] rs s [xyz]"
    r"|(gps )?fix( type| quality)?|gps qual(ity)?",
    ORIENTATION: r"(.* )?(orientation|rotation|quaternion|quat) [wxyz]|q( rs)? ?[wxyz]"
    r"|theta|θ|yaw|pitch|roll|heading|psi|phi",
    "": r"(?:(?:.* )?(?:position|point|translation|pos|pose) ?|p rs r |field |[tp] ?|(?:gt|true) )?"
    r"([xyz])(?: ?(?:pos|position|true|gt))?",
    "v": r"(?:(?:.* )?(?:velocity|vel) ?|v rs r |v ?|(?=. ?(?:dot|vel)))([xyz])"
    r"(?: ?(?:dot|vel|velocity))?",
    "a": r"(?:(?:acceleration|accel|acc) ?|a ?)([xyz])",
    "z": r"(field )?(altitude|alt|height|up)",
    "range": r"(field )?(range|distance|dist)",
    "bearing": r"(field )?(bearing|azimuth|aoa|doa|angle)",
    "speed": r"speed",
    "longitude": r"(.* )?(longitude|lon|lng)( .*)?",
    "latitude": r"(.* )?(latitude|lat)( .*)?",
}
_BY_AXIS = ("", "v", "a")
"""Position, velocity and acceleration: the prefixes of names such as x, vx and ax."""
_ABOUT = re.compile(r"\b(err|error|std|sigma|var|variance|accuracy|acc|rate|vel)\b")
"""Words that make a heading one about a coordinate, as in "lat error"."""


def as_axis(meaning: str | None) -> str | None:
    """Longitude stands for x, and latitude for y."""
    return AXES[DEGREES.index(meaning)] if meaning in DEGREES else meaning


@lru_cache(maxsize=4096)
def quantity(heading: str) -> str | None:
    """A name such as x, vy, range or longitude; or None if the heading is not known.

    It knows the headings of ROS, TUM and EuRoC. A ROS twist is a note, as it may be in the
    body's frame.
    """
    role = ROLES.get(column_name(heading))
    if role in (*AXES, *DEGREES):
        return role
    words = " ".join(heading_words(heading))
    for name, pattern in _PATTERNS.items():
        match = re.fullmatch(pattern, words)
        if not match or (name in DEGREES and _ABOUT.search(words)):
            continue
        return name + match[1] if name in _BY_AXIS else name
    return None
