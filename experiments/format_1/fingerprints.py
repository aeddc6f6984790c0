"""Its fingerprints: one covers a point with all its protocols."""

import json
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from netsim.agents.protocol import Method
from netsim.experiments.provenance import fingerprint, released
from netsim.scenario.scenario import BaseScenario


class _Walk(released.Walk):
    """It takes sparse matrices as any object, options unrounded, and imported modules whole."""

    def _special_parts(self, value: object) -> None:
        return None

    def _options(self, method: Method) -> dict[str, Any]:
        return self._chosen_options(method)

    def _import(
        self, module: str, level: int, members: Sequence[str] | None, space: Mapping[str, Any]
    ) -> dict[str, Any]:
        return {f"import {module}": self._users_module(module)}


def of_point(scenario: BaseScenario, methods: Sequence[Method], files: Mapping[Path, str]) -> str:
    walk = _Walk(scenario.folder or Path.cwd(), files)
    parts = [fingerprint.settings(scenario), list(methods), list(files.values())]
    return fingerprint.hashed(walk.text(parts).encode())


def in_earlier_study(
    scenario: BaseScenario,
    methods: Sequence[Method],
    files: Mapping[Path, str],
    earlier_keys: Collection[str],
    earlier_attrs: Mapping[str, str],
) -> str:
    """The fingerprint under which an earlier study, perhaps of fewer protocols, has this point."""
    key = of_point(scenario, methods, files)
    if key in earlier_keys:
        return key
    labels = [entry["label"] for entry in json.loads(earlier_attrs["scenario"])["protocols"]]
    shared = [method for label in labels for method in methods if method.label == label]
    return of_point(scenario, shared, files)
