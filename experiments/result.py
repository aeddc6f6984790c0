"""What a simulation or a sweep returns."""

from __future__ import annotations

import json
import numbers
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, cast

import pandas as pd
import xarray as xr

from netsim.errors import InputError, Text, brief, unknown, warn
from netsim.experiments.folder import Folder, Manifest, Stored
from netsim.experiments.origins import Origin
from netsim.results import disk, pairs, selection, summary
from netsim.results.assembly import Assembly, Shape
from netsim.results.cell import WORLD

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from netsim.experiments.report.downtime import Downtime
    from netsim.experiments.scenario import Scenario
    from netsim.scenario.values.accepted import Plot


class Source(NamedTuple):
    """A point that has results."""

    where: Mapping[str, Any]
    scenario: Scenario


_AGAIN = "call simulate or sweep again (a sweep reuses what its folder holds)"
_SHOWN = (
    *("position_rmse", "mse", "mse_low", "mse_high"),
    *("anees", "overconfidence", "closeness", "bytes_sent"),
)


class Result:
    """What `simulate`, `sweep` and `load` return. Printing it shows the main figures.

    Args:
        data: An xarray Dataset of every metric by protocol, draw, step and node. It stays available
            as `result.data`.
    """

    def __init__(self, data: xr.Dataset) -> None:
        self.data = data
        self._events: pd.DataFrame | None = None
        self._sources: Sequence[Source] = ()
        self._base: Scenario | None = None

    @classmethod
    def _of(
        cls,
        assembly: Assembly,
        attrs: Mapping[str, Any],
        sources: Sequence[Source] = (),
        base: Scenario | None = None,
    ) -> Result:
        result = cls(assembly.dataset(attrs))
        result._events = assembly.event_log()
        result._sources = sources
        result._base = base
        return result

    def scenario(self, *, folder: str | os.PathLike[str] | None = None, **point: Any) -> Scenario:
        """The scenario that gave these results, with the protocols that were run.

        That of a sweep has the swept values as its `sweep`, unless you choose a point. Results
        from `load` make it again, and warn if it may give other numbers.

        Args:
            folder: For results from `load`, where relative paths of data files start, if those
                have moved.
            point: For one point of a sweep, a value of each swept key, as in `failure=0.3`.

        Raises:
            InputError: If stored results lack a part of it, such as a function, or if one of its
                data files has changed.
        """
        where = selection.one_point(self.data, point) if point else None
        if self._base is not None:
            if folder is not None:
                raise InputError(
                    "folder: has no effect, as these results still hold their scenario"
                )
            return self._source_at(where).scenario if where else self._base
        origin = Origin(self.data, None if folder is None else Path(folder))
        scenario = origin.base if where is None else origin.at(where)
        cautions = origin.cautions(where, protocols=True)
        if cautions:
            warn(f"this scenario may not give the stored numbers: {'; '.join(cautions)}")
        return scenario

    def summary(self) -> pd.DataFrame:
        """A row per protocol and sweep point: means, with their 95% confidence intervals."""
        return summary.summarise(self.data)

    def difference(
        self, a: str | Mapping[str, Any], b: str | Mapping[str, Any], metric: str = "mse"
    ) -> pd.DataFrame:
        """One protocol's or sweep point's mean less another's, with its paired 95% interval.

        Each protocol and swept value that `a` and `b` leave open gets a row.

        Args:
            a: The label of a protocol. Or a dict with a value of some swept keys, and perhaps of
                `protocol`, such as {"protocol": "whs", "window": 5}.
            b: What to subtract, in the same form.
            metric: A column of `summary`.
        """
        if not isinstance(a, Mapping) and not isinstance(b, Mapping):
            return summary.differences(self.data, metric, a, b)
        first, second = (own if isinstance(own, Mapping) else {"protocol": own} for own in (a, b))
        return pairs.differences(self.data, metric, first, second)

    @property
    def events(self) -> pd.DataFrame:
        """A row per message and receiver, with its fate."""
        if self._events is None:
            raise InputError("these results have no event log; set events = true, or --events")
        return self._events

    def plot(
        self,
        metric: str = "mse",
        *,
        ax: Axes | None = None,
        against: str | None = None,
        average: bool = False,
        math: bool = False,
        **select: Any,
    ) -> Plot:
        """The metric against the swept value, or over time if nothing was swept.

        Args:
            metric: A column of `summary`, or "error" for one node's error in its ±3σ bounds.
                For a team, "tracks" draws a map of one run.
            ax: The axes to draw on; by default those of a new pyplot figure.
            against: Another metric for the x axis, such as "bytes_sent".
            average: Whether to draw the mean of the chosen nodes, in place of a curve for each.
            math: Whether to typeset what stands between dollar signs in labels, as in "$w_i$".
            select: One value or a list, of `protocol`, `node`, `step`, `draw` or a swept key,
                which can go by its last word, as in `failure=0.3`. For "error", also `state`.
        """
        from netsim.experiments.report import figures, formulas

        with formulas.typesetting(math):
            axes = figures.plot(self.data, metric, ax, against=against, average=average, **select)
        return cast("Plot", axes)

    def table(
        self,
        metrics: str | Sequence[str] | None = None,
        *,
        format: Literal["markdown", "latex"] = "markdown",
        math: bool = False,
        **select: Any,
    ) -> str:
        """The summary as a table for a paper: means ± 95% intervals, rounded to their precision.

        Args:
            metrics: One or several columns of `summary`. By default the error, and if nothing
                was swept also ANEES and the bytes sent.
            format: "markdown", or "latex" for a `tabular` with the rules of booktabs.
            math: Whether what stands between dollar signs in labels stays a formula.
            select: Values of swept keys, `protocol`, `node`, `step` or `draw`, as in `plot`.
        """
        from netsim.experiments.report import tables

        return Text(tables.table(selection.select(self.data, select), metrics, format, math))

    def crossing(
        self, bound: float, metric: str = "mse", *, along: str | None = None, **select: Any
    ) -> pd.DataFrame:
        """The swept value at which each protocol's metric crosses a bound, with its 95% interval.

        The column `holds` says where the bound is kept: "below" the crossing, "above" it,
        "everywhere" or "nowhere". Between swept values, the metric is taken to be linear.

        Args:
            bound: The most that the metric may be; for `closeness` and `det_ratio`, the least.
            metric: A column of `summary`.
            along: The swept key, if there are several. The others' values each get a row.
            select: Values of swept keys, `protocol`, `node`, `step` or `draw`, as in `plot`.
        """
        from netsim.experiments.report.crossing import crossings

        return crossings(selection.select(self.data, select), bound, metric, along)

    def links_down(self, draw: int = 0, **point: Any) -> pd.DataFrame:
        """A row for each spell in which a link was not up: source, target, first, last, state.

        Args:
            draw: Which of the link histories.
            point: For a sweep, one value of each swept key, as in `failure=0.3`.
        """
        return self._downtime(draw, point).table()

    def plot_links(self, draw: int = 0, *, ax: Axes | None = None, **point: Any) -> Plot:
        """Draw `links_down`: a row for each link, with a bar for each spell.

        Args:
            draw: Which of the link histories.
            ax: The axes to draw on; by default those of a new pyplot figure.
            point: For a sweep, one value of each swept key, as in `failure=0.3`.
        """
        return cast("Plot", self._downtime(draw, point).plot(ax))

    def animate(
        self,
        path: str | os.PathLike[str],
        protocol: str | None = None,
        *,
        fps: float = 5,
        **point: Any,
    ) -> Path:
        """Write the report's replay as a film, and return its path.

        Args:
            path: A .gif file, or an .mp4 if ffmpeg is installed.
            protocol: A label; by default the first that is no yardstick.
            fps: Steps shown per second.
            point: For a sweep, one value of each swept key, as in `failure=0.3`.
        """
        from netsim.experiments.report import animation, replay, scenes

        writer, labels = animation.writer_for(Path(path), fps), selection.labels(self.data)
        if protocol is not None and protocol not in labels:
            raise InputError(unknown("protocol", protocol, labels))
        where = selection.one_point(self.data, point)
        scenario = self._scenario_at(where)
        network = (
            json.loads(replay.network_record(scenario)) if scenario else self._stored_network(where)
        )
        data = selection.select(self.data, where)
        label = protocol or labels[scenes.first_protocol(data)]
        shown = scenes.scenes(selection.select(data, {"protocol": label}), network)
        animation.write(shown, writer, Path(path))
        return Path(path)

    def _downtime(self, draw: int, point: Mapping[str, Any]) -> Downtime:
        from netsim.experiments.report import downtime

        where = selection.one_point(self.data, point)
        scenario = self._scenario_at(where)
        draws = scenario.draws if scenario else 1
        is_whole = isinstance(draw, numbers.Integral) and not isinstance(draw, bool)
        if not (is_whole and 0 <= draw < draws):
            known = f"0 to {draws - 1}" if draws > 1 else "0"
            message = f"draw: expected {known}, found {brief(draw)}"
            if not scenario:
                message += f"; these stored results keep no other link history, so {_AGAIN}"
            raise InputError(message)
        if scenario:
            return downtime.of_plan(scenario.plan, int(draw))
        rounds = where.get("rounds", selection.stored_scenario(self.data).get("rounds", 1))
        return downtime.of_record(self._stored_network(where), rounds, _AGAIN)

    def _scenario_at(self, where: Mapping[str, Any]) -> Scenario | None:
        """None if stored results do not hold enough to be sure of its links."""
        if self._sources:
            return self._source_at(where).scenario
        try:
            origin = Origin(self.data, None)
            return None if origin.cautions(where, protocols=False) else origin.at(where)
        except InputError:
            return None

    def _source_at(self, where: Mapping[str, Any]) -> Source:
        for source in self._sources:
            if source.where == where:
                return source
        raise InputError(f"there are no results at {selection.point_text(where)}")

    def _stored_network(self, where: Mapping[str, Any]) -> dict[str, Any]:
        from netsim.experiments.report import scenes

        record = scenes.network_of(self.data)
        if record is None:
            raise InputError(f"these results hold no record of their links; {_AGAIN}")
        kept = scenes.replayed_point(self.data)
        if kept != where:
            raise InputError(
                f"these stored results keep the link history at {selection.point_text(kept)} only, "
                f"found {selection.point_text(where)}; {_AGAIN}"
            )
        return record

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write results.nc and summary.csv, and events.csv if there is an event log.

        Args:
            folder: Where to write them. `netsim.load` opens it again.
            overwrite: Whether to replace earlier results there.
        """
        store = Folder(Path(folder))
        with store.locked():
            if not overwrite and (store.outputs() or store.manifest()):
                raise InputError(
                    f"{folder} holds earlier results; choose another folder, or overwrite=True"
                )
            store.disown()
            store.clear_outputs()
            self._write(store)

    def report(self, folder: str | os.PathLike[str]) -> Path:
        """Write the figures and report.html, and return the path of that page.

        Args:
            folder: Where to write them.
        """
        from netsim.experiments.report import page

        store = Folder(Path(folder))
        with store.locked():
            stored = store.folder / disk.RESULTS
            if stored.exists() and not disk.read_results(stored)[0].equals(self.data):
                raise InputError(f"{folder} holds other results; choose another folder")
            self._add_replay()
            return page.write_report(self.data, store.folder)[-1]

    def _write(self, store: Folder) -> None:
        self._add_replay()
        disk.write_results(self.data, self._events, store.folder)
        disk.write_csv(self.summary(), store.folder / disk.SUMMARY)
        if self._events is not None:
            disk.write_csv(self._events, store.folder / disk.EVENTS)

    def _add_replay(self) -> None:
        """Record one point's network and model, which the metrics alone cannot give back."""
        if not self._sources or "replay" in self.data.attrs:
            return
        from netsim.experiments.methods import methods
        from netsim.experiments.report import replay
        from netsim.experiments.scenario import title_of

        keys = summary.swept_keys(self.data)
        chosen = replay.chosen_point({key: self.data[key].values.tolist() for key in keys})
        source = next((own for own in self._sources if own.where == chosen), self._sources[0])
        self.data.attrs["replay"] = replay.network_record(source.scenario)
        self.data.attrs["replay_point"] = json.dumps(source.where)
        self.data.attrs["methods"] = json.dumps(methods(source.scenario))
        if self._base is not None and (title := title_of(self._base)):
            self.data.attrs["study"] = json.dumps(title._asdict())

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves out the scenarios, whose functions it may be unable to hold."""
        return vars(self) | {"_sources": (), "_base": None}

    def _table(self) -> pd.DataFrame:
        table = self.summary()
        names = ["protocol", *summary.swept_keys(self.data), *_SHOWN]
        if "draws" not in names:
            names.append("draws")
        if table.diverged.any():
            names.append("diverged")
        if "mse_low" in table:
            table["mse_low"] = table.mse_low.clip(lower=0)
        return table[[name for name in names if name in table]]

    def __repr__(self) -> str:
        return self._table().to_string(index=False, max_rows=60, float_format="{:.4g}".format)

    def _repr_html_(self) -> str:
        return self._table().to_html(index=False, max_rows=60, float_format="{:.4g}".format)


def load(folder: str | os.PathLike[str]) -> Result:
    """Open stored results. An unfinished sweep gives the points whose draws are all there.

    Args:
        folder: The folder that `Result.save`, `sweep` or the command line wrote, or its results.nc.
    """
    source = Path(folder)
    path = source / disk.RESULTS if source.is_dir() else source
    if source.is_dir() and not path.exists():
        store = Folder(source)
        study = store.manifest()
        if study is not None:
            return _unfinished(store, study)
    data, events = disk.read_results(path)
    failed = json.loads(data.attrs.get("failed", "[]"))
    if failed:
        warn(f"{source}: {len(failed)} draws failed, and their points have no results")
    result = Result(data)
    result._events = events
    return result


def _unfinished(store: Folder, study: Manifest) -> Result:
    shapes: list[Shape | None] = [None] * len(study.points)
    complete: dict[int, list[Stored]] = {}
    finished_draws = 0
    needed = [study.stopped.get(str(at), point.draws) for at, point in enumerate(study.points)]
    for number, point in enumerate(study.points):
        cells = list(store.stored(study, number, range(needed[number])))
        draws = dict.fromkeys(point.keys, 0)
        for label, cell, _ in cells:
            draws[label] = draws.get(label, 0) + len(cell.draws)
        finished_draws += min(draws.values())
        if min(draws.values()) == needed[number]:
            protocols = [label for label in draws if label != WORLD]
            scalars = study.scalars.get(str(number), {})
            shapes[number] = Shape(protocols, needed[number], cells[0].cell.extent, scalars)
            complete[number] = cells

    total = sum(needed)
    state = f"{store.folder} is unfinished, with {finished_draws:,} of {total:,} draws"
    if not complete:
        raise InputError(f"{state} and no complete point; the command that began it resumes it")
    if finished_draws < total:
        warn(f"{state}; only its {len(complete)} complete points have results")
    assembly = Assembly(study.axes, shapes, study.detail)
    for number, cells in complete.items():
        while cells:  # each is let go once it is copied
            label, cell, _ = cells.pop()
            assembly.add(number, label, cell)
    return Result._of(assembly, study.attrs | store.provenance())
