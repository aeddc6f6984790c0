"""What the manual and the figures need to know of a built-in protocol."""

from dataclasses import dataclass
from typing import Literal

Family = Literal["consensus", "track-to-track", "team", "yardstick"]

KALMAN_1960 = (
    'R. E. Kalman, "A New Approach to Linear Filtering and Prediction Problems", '
    "*Transactions of the ASME, Journal of Basic Engineering*, 1960"
)


@dataclass(frozen=True, kw_only=True)
class About:
    """A built-in protocol keeps this in `_about`. Its docstring's first paragraph describes it.

    The texts are Markdown, with TeX between dollar signs, in the notation of docs/protocols.md.
    """

    family: Family = "consensus"
    """The table of the manual that lists it."""

    equation: str
    """How a node computes its posterior."""

    message: str = "none"
    """How many numbers a message holds."""

    must_know: str = ""
    """What a node must know beyond the model, its sensors and its links, with default options."""

    consistency: str = ""
    """Whether it is consistent, where a plain yes or no would mislead."""

    source: str
    """The work to cite."""

    look: int
    """Its place in the palette, which fixes its colour, line and marker. Take the next free one.

    Colours repeat after 12 places. Yardsticks have a grey palette of their own.
    """


def about(kind: type) -> About:
    """A class's own record: a subclass is another filter, and does not inherit it."""
    record: About = vars(kind)["_about"]
    return record


def description(kind: type) -> str:
    """The first paragraph of a class's docstring, on one line. It is empty if there is none."""
    paragraph = (kind.__doc__ or "").strip().partition("\n\n")[0]
    if paragraph.startswith(f"{kind.__name__}("):  # what `dataclass` puts in place of none
        return ""
    return " ".join(paragraph.split())
