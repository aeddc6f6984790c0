"""Figures at a column's width, tables that LaTeX sets, and mathematics in labels."""

import shutil
import subprocess
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from scenarios import tracking

import netsim
from netsim.experiments.report import drawing, latex

FORMULA = r"ici with $\omega_i = \frac{1}{2}$, as in the paper & 5\$"


@pytest.fixture(scope="module")
def result():
    protocols = [{"name": "ici", "label": FORMULA}, {"name": "kla", "label": "kla (α ≤ 10⁻³)"}]
    vary = {"channel.failure": [0, 0.4, 0.8], "rounds": [1, 2]}
    scenario = tracking(steps=3, draws=3)
    return netsim.sweep(scenario, [*protocols, "centralized"], vary, workers=1, progress=False)


def column():
    return Figure((3.4, 2.4), layout="constrained").subplots()


POINT = {"failure": 0.4, "rounds": 1}
FIGURES = {
    "sweep": lambda r, ax: r.plot("position_rmse", ax=ax, rounds=1),
    "time": lambda r, ax: r.plot("closeness", ax=ax, node=3, **POINT),
    "cost": lambda r, ax: r.plot("reported_mse", ax=ax, against="messages_sent", rounds=1),
    "heat map": lambda r, ax: r.plot("closeness", ax=ax, protocol="centralized"),
    "error": lambda r, ax: r.plot("error", ax=ax, node=3, **POINT),
    "links": lambda r, ax: r.plot_links(ax=ax, **POINT),
    "network": lambda r, ax: netsim.load_scenario("custom-topology").plot(ax=ax),
}


@pytest.mark.parametrize("kind", FIGURES)
def test_at_a_columns_width_nothing_is_cut_off_and_the_axes_keep_their_room(result, kind):
    ax = FIGURES[kind](result, column())
    figure = ax.figure
    figure.draw_without_rendering()
    parts = [part for own in figure.axes for part in (own.xaxis.label, own.yaxis.label, own.title)]
    boxes = [part.get_window_extent() for part in parts if part.get_text()]
    if legend := ax.get_legend():
        assert not legend.get_window_extent().count_overlaps(boxes)
        boxes.append(legend.get_window_extent())
    assert all(figure.bbox.padded(1).count_contains(box.corners()) == 4 for box in boxes)
    assert ax.get_position().width > 0.55 and ax.get_position().height > 0.3


def test_a_label_is_a_formula_only_if_asked_for(result):
    def label(**options):
        ax = result.plot(ax=column(), rounds=1, **options)
        ax.figure.draw_without_rendering()
        return ax.get_legend().get_texts()[0].get_text()

    assert label(math=True) == FORMULA
    assert r"\$\omega_i" in label()
    assert r"ici with $\omega_i = \frac{1}{2}$, as in the paper \& 5\$" in result.table(
        format="latex", math=True
    )
    assert r"\$\textbackslash{}omega\_i" in result.table(format="latex")
    assert r"$\omega_i = \frac{1}{2}$" in result.table(math=True)


def test_a_formula_that_cannot_be_typeset_is_refused_at_once():
    result = netsim.simulate(tracking(steps=1), [{"name": "local", "label": r"$\omgea$"}])
    with pytest.raises(netsim.InputError, match=r"cannot typeset \$\\omgea\$"):
        result.plot(ax=column(), math=True)
    result.plot(ax=column()).figure.draw_without_rendering()
    with pytest.raises(netsim.InputError, match="math: expected True or False"):
        result.table(math="yes")


def test_a_character_that_pdflatex_lacks_is_warned_of():
    with pytest.warns(netsim.InputWarning, match="pdfLaTeX cannot set 卡 in"):
        assert latex.escaped("卡 α") == r"卡 \ensuremath{\alpha}"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
def test_pdflatex_sets_the_tables_and_every_character_that_gives_no_warning(result, tmp_path):
    quiet = []
    for code in (*range(32, 0x500), *range(0x1D00, 0x2C00)):
        with warnings.catch_warnings(record=True, action="always") as warned:
            text = latex.escaped(f"x{chr(code)}")
        quiet += [] if warned else [text]
    assert len(quiet) > 600
    rules = r"\let\toprule\hline\let\midrule\hline\let\bottomrule\hline"
    tables = [result.table(format="latex", math=math) for math in (False, True)]
    body = "\n\n".join([*tables, *quiet])
    source = rf"\documentclass{{article}}{rules}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(source, "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "paper"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=300, check=False)
    log = (tmp_path / "paper.log").read_text("utf-8", "replace").splitlines()
    assert [line for line in log if line.startswith(("!", "Missing character"))] == []


def test_in_a_figure_a_link_curves_around_a_node_in_its_way():
    ax, spots = column(), np.array([[0.0, 0], [1, 0], [2, 0], [1, 2]])
    drawing.draw_links(ax, spots, np.array([[0, 2], [0, 3]]), directed=False)
    around, straight = ax.collections[0].get_segments()
    assert np.linalg.norm(around - spots[1], axis=1).min() > 0.2
    assert around[[0, -1]].tolist() == [[0, 0], [2, 0]] and len(straight) == 2
