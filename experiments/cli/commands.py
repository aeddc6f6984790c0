"""The `netsim` command. Heavy imports wait until a command needs them."""

from __future__ import annotations

import errno
import io
import shlex
import sys
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from netsim.errors import InputError, InputWarning, tell, unknown
from netsim.experiments.sweeps.progress import announce_compiling
from netsim.scenario.bundle import BUNDLED, bundled

if TYPE_CHECKING:
    import xarray as xr

    from netsim.experiments.scenario import Scenario

LISTING = Path(__file__).with_name("listing.txt")
"""Kept as text, since making it imports every protocol and study. refresh.py writes it."""

_BAD_PATH = (errno.ENOENT, errno.EACCES, errno.EISDIR, errno.ENOTDIR, errno.ENAMETOOLONG)


def _examples(*lines: str) -> str:
    """The end of a help text. After a \\b, Click does not join the lines."""
    heading = "Example:" if len(lines) == 1 else "Examples:"
    return "\n".join(["\b", heading, *(f"  netsim {line}" for line in lines)])


app = typer.Typer(
    epilog=_examples("list", "run custom-topology", "sweep link-failure"),
    help="Simulate distributed state estimation over unreliable networks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Source = Annotated[
    str | None,
    typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `netsim list`."),
]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="DIR",
        help="Where results go; results/NAME if not given, or NAME-2, ... if that is taken.",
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
Events = Annotated[bool, typer.Option("--events", help="Log each message's fate to events.csv.")]
Precision = Annotated[
    str | None,
    typer.Option(
        metavar="SHARE",
        help="Double the draws, up to `draws`, until the error is known to this share, such as 2%.",
    ),
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="A Python file with your own protocols."),
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip the figures and report.html.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in DIR.")]
Jobs = Annotated[
    int | None,
    typer.Option("--jobs", "-j", min=1, metavar="N", help="Workers; all cores if not given."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on a Dask cluster, such as tcp://HOST:8786."),
]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"netsim {metadata.version('netsim-fusion')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _source(given: str | None, command: str) -> str:
    if given is None:
        raise InputError(
            f"expected a TOML file or a bundled scenario, as in: netsim {command} link-failure\n"
            f"Bundled: {', '.join(bundled())}. `netsim list` describes them."
        )
    return given


def _scenario(
    source: str,
    changes: list[str] | None,
    protocols: str | None,
    plugins: list[Path] | None,
    precision: str | None = None,
    **flags: bool,
) -> Scenario:
    from netsim.experiments.cli import arguments

    values = arguments.settings(changes or []) | {key: True for key, on in flags.items() if on}
    if precision is not None:
        if "precision" in values:
            raise InputError("expected either --precision or --set precision, found both")
        values["precision"] = arguments.share(precision)
    names = None if protocols is None else arguments.names(protocols)
    announce_compiling()
    from netsim.experiments.scenario import load_scenario

    for plugin in plugins or ():
        arguments.load_plugin(plugin)
    # Protocol options are set last, so that they can reach a protocol that --protocols adds.
    options = {key: values.pop(key) for key in list(values) if key.startswith("protocols.")}
    scenario = load_scenario(source, values)._with(names)
    return scenario.set(options) if options else scenario


def _study(
    source: str,
    scenario: Scenario,
    vary: Mapping[str, Any] | None,
    jobs: int | None,
    scheduler: str | None,
    output: Path | None,
    overwrite: bool,
    no_report: bool,
) -> None:
    """Compute what the folder lacks, then show and draw the results."""
    from netsim.experiments.cli import terminal
    from netsim.experiments.sweeps import workers
    from netsim.experiments.sweeps.failures import SweepError
    from netsim.experiments.sweeps.study import Study

    if jobs is not None and scheduler is not None:
        raise InputError("expected either --jobs or --scheduler, found both")
    study = Study(scenario, vary)
    if vary is None and jobs is None and scheduler is None and study.is_small():
        jobs = 1
    folder = output or Path("results") / Path(source).stem
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(workers.dask_client(scheduler))
        store = stack.enter_context(study.stored_in(folder, overwrite, numbered=output is None))
        again = f"Finished cells are kept in {store.folder}, and the same command resumes."
        try:
            result = study.run(store, jobs, client, progress=True)
        except KeyboardInterrupt:
            tell(f"Interrupted. {again}")
            raise typer.Exit(130) from None
        except OSError as error:
            tell(f"error: {_reason(error)}. {again}")
            raise typer.Exit(1) from None
        except SweepError as error:
            if sys.flags.dev_mode:
                raise
            tell(f"error: {error}")
            if error.result is not None:
                tell(f"The other points are in {store.folder}; the same command retries these.")
            raise typer.Exit(2 if error._bad_input else 1) from None
        terminal.show(result.data)
        print(f"Results: {store.folder}", flush=True)
        if not no_report:
            _draw(result.data, store.folder)


def _draw(data: xr.Dataset, folder: Path) -> None:
    from netsim.experiments.report.page import write_report

    paths = write_report(data, folder)
    print(f"Figure:  {paths[0]}\nReport:  {paths[-1]}")


@app.command(
    epilog=_examples(
        "run custom-topology", "run link-failure --set channel.failure=0.3 --protocols hybrid,ici"
    )
)
def run(
    scenario: Source = None,
    output: Output = None,
    changes: Changes = None,
    protocols: Protocols = None,
    exact: Exact = False,
    events: Events = False,
    precision: Precision = None,
    plugins: Plugins = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
    overwrite: Overwrite = False,
    vary: Annotated[list[str] | None, typer.Option(hidden=True)] = None,
) -> None:
    """Simulate a scenario, and compare its protocols."""
    if vary:
        words = sys.argv[1:]
        words[words.index("run")] = "sweep"
        raise InputError(f"--vary belongs to sweep; try: netsim {shlex.join(words)}")
    scenario = _source(scenario, "run")
    loaded = _scenario(scenario, changes, protocols, plugins, precision, exact=exact, events=events)
    _study(scenario, loaded, None, jobs, scheduler, output, overwrite, no_report)


@app.command(
    epilog=_examples(
        "sweep link-failure", "sweep link-failure --vary channel.loss=0:0.3:0.1 --vary rounds=1,4"
    )
)
def sweep(
    scenario: Source = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=START:STOP:STEP|KEY=A,B,C",
            help="Replace the scenario's [sweep]. STOP is included; several keys make a grid.",
        ),
    ] = None,
    output: Output = None,
    changes: Changes = None,
    protocols: Protocols = None,
    exact: Exact = False,
    events: Events = False,
    precision: Precision = None,
    plugins: Plugins = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a scenario at every point of a grid. The same command resumes it."""
    from netsim.experiments.cli import arguments

    scenario = _source(scenario, "sweep")
    given = arguments.grid(vary or [])
    loaded = _scenario(scenario, changes, protocols, plugins, precision, exact=exact, events=events)
    from netsim.experiments.grid import values_of

    grid = values_of(given or loaded.sweep)
    flags = {"exact": exact, "events": events, "protocols": protocols, "precision": precision}
    for key in (*arguments.settings(changes or []), *(key for key in flags if flags[key])):
        if swept := [own for own in grid if f"{key}.".startswith(f"{own}.")]:
            raise InputError(f"{key} is set, but {swept[0]} is swept; give its values with --vary")
    _study(scenario, loaded, grid, jobs, scheduler, output, overwrite, no_report)


@app.command(epilog=_examples("report results/link-failure"))
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of stored results.")],
) -> None:
    """Redraw the figures and report.html from stored results."""
    announce_compiling()
    from netsim.experiments.cli import terminal
    from netsim.experiments.result import load

    data = load(folder).data
    terminal.show(data)
    _draw(data, folder if folder.is_dir() else folder.parent)


@app.command(epilog=_examples("check link-failure --set network.args.n=30"))
def check(
    scenario: Source = None,
    changes: Changes = None,
    protocols: Protocols = None,
    exact: Exact = False,
    plugins: Plugins = None,
) -> None:
    """Validate a scenario without running it.

    Says what was read, who is naive, and what the run will cost.
    """
    loaded = _scenario(_source(scenario, "check"), changes, protocols, plugins, exact=exact)
    print(loaded.check())


@app.command(epilog=_examples("reproduce radtke-ring --quick"))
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
    """Run the papers' experiments, and check their claims."""
    announce_compiling()
    from netsim.experiments.papers.runner import reproduce

    reproduce(study, quick, output, overwrite)


@app.command("list", epilog=_examples("list"))
def list_built_in() -> None:
    """Show the built-in scenarios, protocols, models and studies."""
    print(LISTING.read_text("utf-8"), end="")


@app.command(epilog=_examples("new link-failure -o mine.toml"))
def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A bundled scenario.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="The copy; NAME.toml if not given."),
    ] = None,
) -> None:
    """Copy a bundled scenario to edit."""
    if name not in bundled():
        raise InputError(unknown("scenario", name, bundled()))
    target = output or Path(f"{name}.toml")
    if target.exists():
        raise InputError(f"{target} exists already; give another name with -o")
    target.write_bytes((BUNDLED / f"{name}.toml").read_bytes())
    print(f"Wrote {target}. Edit it, then: netsim run {target}")


def _reason(error: OSError) -> str:
    return f"{error.filename}: {error.strerror}" if error.filename else str(error)


def _failure(error: Exception) -> tuple[str, int]:
    """The one message for an error, and the exit code."""
    from netsim.experiments.provenance.user_code import explain

    message, bad_input = explain(error)
    if bad_input or isinstance(error, MemoryError):
        return message, 2 if bad_input else 1
    if isinstance(error, OSError):
        return _reason(error), 2 if error.errno in _BAD_PATH else 1
    return f"a fault in netsim: {message}. PYTHONDEVMODE=1 shows the traceback", 1


def main() -> None:
    seen: set[str] = set()
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            show_others(message, category, *where, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            tell(f"warning: {message}")

    if isinstance(sys.stdout, io.TextIOWrapper):  # any label can be shown in any locale
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        try:
            app(prog_name="netsim")
        except Exception as error:
            if sys.flags.dev_mode:
                raise
            message, code = _failure(error)
            tell(f"error: {message}")
            sys.exit(code)
