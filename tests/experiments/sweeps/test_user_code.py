"""Libraries are told from the user's code, wherever they are installed."""

import logging
import sysconfig
from pathlib import Path

import pytest

from netsim.experiments.provenance import user_code


@pytest.fixture(autouse=True)
def nothing_is_remembered():
    yield
    user_code._homes.cache_clear()
    user_code._installed.cache_clear()


def is_users(path):
    return user_code.is_users({"__name__": "some", "__file__": str(path)})


def test_the_standard_library_behind_a_link_is_no_users_code(tmp_path, monkeypatch):
    (link := tmp_path / "opt").symlink_to(Path(logging.__file__).parents[1])
    monkeypatch.setattr(sysconfig, "get_path", lambda kind: str(link))
    user_code._homes.cache_clear()
    user_code._installed.cache_clear()
    assert not is_users(logging.__file__) and not is_users(link / "logging/__init__.py")
    assert is_users(tmp_path / "mine.py")


def test_what_pip_put_in_a_target_folder_is_no_users_code(tmp_path, monkeypatch):
    (about := tmp_path / "library-1.0.dist-info").mkdir()
    (about / "RECORD").write_text("library/inner/core.py,sha256=0,1\nsingle.py,sha256=0,1\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert not is_users(tmp_path / "library/inner/core.py") and not is_users(tmp_path / "single.py")
    assert is_users(tmp_path / "mine.py") and is_users(tmp_path / "lab/library/core.py")
