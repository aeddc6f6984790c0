"""The diagram of one step in docs/concepts.md. Its times are made up."""

from pathlib import Path

from matplotlib.figure import Figure

BLUE, ORANGE, RED, GREY = "#0072b2", "#e69f00", "#c23b00", "#555555"
TICKS, NEXT_STEP = (0, 3, 6, 9), 11.5


def span(ax, start, end, y, text):
    ax.annotate("", (start, y), (end, y), arrowprops={"arrowstyle": "<->", "color": GREY})
    ax.text((start + end) / 2, y + 0.08, text, ha="center", va="bottom")


def arrow(ax, start, end, colour=BLUE):
    ax.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": colour, "linewidth": 1.6})


def frame(ax, start, y, colour=ORANGE):
    ax.barh(y, 0.6, left=start, height=0.24, color=colour, edgecolor="white", zorder=3)


def note(ax, x, y, text, colour="black", align="left"):
    ax.text(x, y, text, color=colour, ha=align, va="center", fontsize=9, backgroundcolor="white")


def two_nodes(ax, y, title):
    """The time lines of a sender at `y`, and of a receiver one below."""
    ax.text(-2.6, y + 0.5, title, fontweight="bold", va="center")
    for height, name in (y, "sender"), (y - 1, "receiver"):
        ax.plot([0, NEXT_STEP], [height, height], color=GREY, linewidth=1)
        ax.text(-0.2, height, name, ha="right", va="center")


def clock(ax):
    span(ax, 0, NEXT_STEP, 6.3, "one step, of dt seconds")
    for number, start in enumerate(TICKS[:-1], 1):
        span(ax, start, start + 3, 5.6, f"round {number}: one tick")
    ax.vlines(TICKS[1:], -0.1, 5.6, color="#bbbbbb", linestyle=":", zorder=0)
    ax.vlines([0, NEXT_STEP], -0.1, 6.3, color=GREY, zorder=0)
    note(ax, 0.15, 5.15, "predict, measure")
    note(ax, 8.85, 5.15, "score the estimate", align="right")


def without_a_radio(ax):
    two_nodes(ax, 4, "Without a radio")
    arrow(ax, (0.08, 4), (0.08, 3))
    note(ax, 0.3, 3.5, "a message arrives\nat once")
    arrow(ax, (3, 4), (6.8, 3))
    note(ax, 5.9, 3.62, "a delayed one misses its round")
    for end in 3, 9:
        ax.plot(end, 3, "o", color=BLUE)
        note(ax, end, 2.68, "it is fused", BLUE, "center")


def on_a_radio(ax):
    two_nodes(ax, 1.3, "On a radio")
    for start in 0.4, 1.1, 1.9, 3.7, 5.2:
        frame(ax, start, 1.3)
    arrow(ax, (2.5, 1.3), (2.5, 0.3))
    note(ax, 0.3, 0.8, "a message of\nthree frames")
    ax.plot(3, 0.3, "o", color=BLUE)
    note(ax, 3, -0.02, "it is fused", BLUE, "center")
    frame(ax, 4.45, 1.3, RED)
    note(ax, 3.7, 0.8, "one frame collides,\nso the message is lost", RED)
    note(ax, 10.25, 0.8, "the radios sleep", GREY, "center")


def timeline():
    figure = Figure(figsize=(8.6, 4.3), layout="constrained")
    ax = figure.add_subplot(xlim=(-2.6, NEXT_STEP + 0.1), ylim=(-0.3, 6.8))
    ax.set_axis_off()
    clock(ax)
    without_a_radio(ax)
    on_a_radio(ax)
    return figure


if __name__ == "__main__":
    timeline().savefig(Path(__file__).parents[1] / "images" / "timeline.png", dpi=110)
