"""The `netsim` command. Heavy imports wait until a command needs them."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from netsim.errors import InputError, InputWarning, unknown

if TYPE_CHECKING:
    from netsim.experiments.result import Result
    from netsim.scenario import Scenario

app = typer.Typer(
    help="Simulate distributed state estimation over unreliable networks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Source = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `netsim list`.")
]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="DIR", help="Where results go; results/NAME if not given."
    ),
]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as channel.failure=0.3."),
]
Protocols = Annotated[
    str | None,
    typer.Option(
        metavar="A,B", help="Replace the scenario's list; one it lists keeps its options."
    ),
]
Exact = Annotated[bool, typer.Option("--exact", help="Also run the exact audit.")]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="A Python file with your own protocols."),
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip the figures and report.html.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in DIR.")]


def _scenario(
    source: str,
    changes: list[str] | None,
    protocols: str | None,
    exact: bool,
    plugins: list[Path] | None,
) -> Scenario:
    from netsim.experiments import arguments
    from netsim.scenario import load_scenario

    for plugin in plugins or ():
        arguments.load_plugin(plugin)
    values = arguments.settings(changes or []) | ({"exact": True} if exact else {})
    # Protocol options are set last, so that they can reach a protocol that --protocols adds.
    options = {key: values.pop(key) for key in list(values) if key.startswith("protocols.")}
    names = None if protocols is None else [name.strip() for name in protocols.split(",")]
    scenario = load_scenario(source, values)._with(names)
    return scenario.set(options) if options else scenario


def _folder(source: str, output: Path | None, overwrite: bool) -> Path:
    folder = output or Path("results") / Path(source).stem
    if (folder / "results.nc").exists() and not overwrite:
        raise InputError(f"{folder} holds earlier results; give another -o DIR, or --overwrite")
    return folder


def _finish(result: Result, folder: Path, no_report: bool) -> None:
    from netsim.experiments import terminal

    result.save(folder, overwrite=True)
    terminal.show(result.data)
    print(f"Results: {folder}")
    if not no_report:
        from netsim.experiments import figures

        print(f"Figure:  {figures.save_all(result.data, folder)[0]}")


@app.command()
def run(
    scenario: Source,
    output: Output = None,
    changes: Changes = None,
    protocols: Protocols = None,
    exact: Exact = False,
    plugins: Plugins = None,
    no_report: NoReport = False,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a scenario, and compare its protocols."""
    from netsim.experiments.running import simulate

    loaded = _scenario(scenario, changes, protocols, exact, plugins)
    folder = _folder(scenario, output, overwrite)
    _finish(simulate(loaded, progress=True), folder, no_report)


@app.command()
def sweep(
    scenario: Source,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=START:STOP:STEP|KEY=A,B,C",
            help="Replace the scenario's [sweep]. STOP is included; several keys make a grid.",
        ),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option("--jobs", "-j", min=1, metavar="N", help="Workers; all cores if not given."),
    ] = None,
    output: Output = None,
    changes: Changes = None,
    protocols: Protocols = None,
    exact: Exact = False,
    plugins: Plugins = None,
    no_report: NoReport = False,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a scenario at every point of a grid."""
    from netsim.experiments import arguments, running

    loaded = _scenario(scenario, changes, protocols, exact, plugins)
    folder = _folder(scenario, output, overwrite)
    result = running.sweep(loaded, vary=arguments.grid(vary) if vary else None, workers=jobs)
    _finish(result, folder, no_report)


@app.command()
def check(
    scenario: Source,
    changes: Changes = None,
    protocols: Protocols = None,
    exact: Exact = False,
    plugins: Plugins = None,
) -> None:
    """Validate a scenario: what was read, who is naive, and what the run will cost."""
    from netsim.experiments.checkup import checkup

    print(checkup(_scenario(scenario, changes, protocols, exact, plugins)))


@app.command()
def reproduce(
    study: Annotated[
        str | None,
        typer.Argument(
            metavar="[STUDY]", help="A study or a paper from `netsim list`; all if not given."
        ),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A small version of each study.")] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="DIR",
            help="Where figures go; results/reproduce if not given.",
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Run the papers' experiments, and show each claim beside what was measured."""
    from netsim.experiments.studies.runner import reproduce

    reproduce(study, quick, output, overwrite)


@app.command("list")
def list_built_in() -> None:
    """Show the built-in scenarios, protocols, models and graph generators."""
    from netsim.experiments.listing import listing

    print(listing())


@app.command()
def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A bundled scenario.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="The copy; NAME.toml if not given."),
    ] = None,
) -> None:
    """Copy a bundled scenario to edit."""
    from netsim.scenario import BUNDLED, bundled

    if name not in bundled():
        raise InputError(unknown("scenario", name, bundled()))
    target = output or Path(f"{name}.toml")
    if target.exists():
        raise InputError(f"{target} exists already; give another name with -o")
    target.write_bytes((BUNDLED / f"{name}.toml").read_bytes())
    print(f"Wrote {target}. Edit it, then: netsim run {target}")


def main() -> None:
    seen: set[str] = set()
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            show_others(message, category, *where, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        try:
            app(prog_name="netsim")
        except (InputError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
