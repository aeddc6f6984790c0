"""The papers, and their studies by name."""

from importlib import import_module

from netsim.errors import InputError, unknown
from netsim.experiments.studies.study import Study

PAPERS = ("tamjidi", "wang-ren", "hu", "liu", "radtke")


def _studies_of(paper: str) -> list[Study]:
    return list(import_module(f"{__package__}.{paper.replace('-', '_')}").STUDIES)


def select(name: str | None = None) -> list[Study]:
    """The study of that name, or all studies of the paper of that name, or all that there are."""
    if name in PAPERS:
        return _studies_of(name)
    studies = [study for paper in PAPERS for study in _studies_of(paper)]
    chosen = [study for study in studies if name in (None, study.name)]
    if not chosen:
        known = dict.fromkeys([*PAPERS, *(study.name for study in studies)])
        raise InputError(unknown("study", name, known))
    return chosen
