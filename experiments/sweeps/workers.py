"""Computing cells: in this process, on this machine's cores, or on anyone's executor."""

from __future__ import annotations

import hashlib
import importlib
import logging
import os
import pickle
import signal
import sys
import threading
import time
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from queue import Empty, SimpleQueue
from types import ModuleType
from typing import Any

from netsim.agents.protocol import Method
from netsim.agents.protocols.yardsticks import Centralized
from netsim.engine.block import simulate_block
from netsim.engine.plan import Plan
from netsim.errors import InputError, InputWarning, brief, tell
from netsim.experiments.provenance.corrections import random_streams
from netsim.experiments.provenance.user_code import explain, is_users
from netsim.experiments.sweeps.progress import on_compiling, workers_compiling
from netsim.results.cell import WORLD, Cell, cells_of

_BESIDE = ("agents", "channels", "experiments", "fusion")
"""In a checkout, these packages of netsim lie beside its folder."""
_THREADS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM", "NUMBA_NUM")
# With a safe path, a user's random.py in the working folder cannot break a worker's start.
_ENVIRONMENT = {f"{name}_THREADS": "1" for name in _THREADS} | {"PYTHONSAFEPATH": "1"}
_IN_FLIGHT = 4096
"""The most blocks handed to an executor at once. Its number of workers is not known."""

_ALONE = threading.Lock()
"""One block at a time in a process: blocks hold the GIL, and set its BLAS and warning state."""


@dataclass(frozen=True)
class BlockError:
    """Why a block has no result."""

    message: str
    bad_input: bool = False
    traceback: str = ""


class Job:
    """What a point's cells need. It travels by cloudpickle, whichever pickler carries it."""

    def __init__(self, plan: Plan, methods: Sequence[Method]) -> None:
        self._content: tuple[Plan, Sequence[Method]] | None = plan, methods
        self._packed = b""

    def pack(self) -> bytes:
        self._packed = self._packed or _dumps(self._content)
        return self._packed

    def __getstate__(self) -> dict[str, Any]:
        return {"_content": None, "_packed": self.pack()}

    def open(self) -> tuple[Plan, Sequence[Method]]:
        return self._content or pickle.loads(self._packed)


@dataclass(frozen=True, eq=False)
class Task:
    """A block of draws at one point, for the labels whose cells are missing."""

    job: Job
    draws: range
    labels: tuple[str, ...]
    detail: int | None


Outcome = dict[str, Cell] | BlockError
Outcomes = Generator[tuple[Task, Outcome], None, None]


def _dumps(value: object) -> bytes:
    """The user's own modules go along by value: a worker may lack them, or see a newer text."""
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    own = {
        module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType and module.__name__ == name and name not in registered
        if str(vars(module).get("__file__")).endswith(".py") and is_users(vars(module))
    }
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception:  # such as a lock in one of them; a worker may still be able to import it
        pass
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise InputError(
            f"the scenario cannot be sent to workers ({error}); make that object where it is "
            "used, or use one worker"
        ) from None


@cache
def engine() -> str:
    """The version of netsim, by its source, and that of NumPy's random numbers."""
    digest = hashlib.sha256()
    for name, path in sorted(_source_files().items()):
        digest.update(f"{name}\0{path.read_text('utf-8')}\0".encode())
    return digest.hexdigest() + random_streams()


def _source_files() -> dict[str, Path]:
    """By their names within netsim, which are the same however it was installed."""
    found = {}
    for package in ("netsim", *(f"netsim.{name}" for name in _BESIDE)):
        folder = Path(importlib.import_module(package).__path__[0])
        for path in folder.rglob("*.py"):
            found[".".join((package, *path.relative_to(folder).parts))] = path
    return found


def compute(
    task: Task, version: str | None = None, advance: Callable[[float], None] | None = None
) -> Outcome:
    """One block. Errors and warnings come back as plain text, which any executor can carry."""
    if version is not None and version != engine():
        return BlockError(
            "a worker has another version of netsim, or of NumPy's random numbers; install the "
            "same ones everywhere"
        )
    with _ALONE, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            plan, methods = task.job.open()
            chosen = [method for method in methods if method.label in task.labels]
            # The truth and the links alone need some method to run with.
            block = simulate_block(plan, chosen or [Centralized(label="-")], task.draws, advance)
            cells = cells_of(plan, task.draws, block, task.detail)
        except (Exception, SystemExit) as error:
            return BlockError(*explain(error), traceback.format_exc())
    notes = [] if WORLD in task.labels else cells[WORLD].notes
    for warning in caught:
        if issubclass(warning.category, InputWarning):
            notes.append(str(warning.message))
        else:
            warnings.showwarning(
                warning.message, warning.category, warning.filename, warning.lineno
            )
    cells[task.labels[0]].notes.extend(dict.fromkeys(notes))
    return {label: cells[label] for label in task.labels}


def here(tasks: Sequence[Task], advance: Callable[[float], None]) -> Outcomes:
    for task in tasks:
        yield task, compute(task, advance=advance)


def as_executor(executor: Any) -> Executor:
    """A concurrent.futures executor, also for a Dask client."""
    found = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if not callable(getattr(found, "submit", None)) or isinstance(found, type):
        raise InputError(
            "executor: expected a Dask client or a concurrent.futures executor, "
            f"found {brief(executor)}"
        )
    return found  # type: ignore[no-any-return]


def on_executor(tasks: Sequence[Task], executor: Executor) -> Outcomes:
    """Dask blames all tasks that a dead worker had queued, so those are retried."""
    waiting, blamed = deque(tasks), list[Task]()
    lost = yield from _drain(
        lambda task: executor.submit(compute, task, engine()), waiting, _IN_FLIGHT, blamed
    )
    for task in (*lost, *waiting):
        yield task, BlockError("the executor stopped before this block was done")
    yield from _apart(blamed, len(tasks), lambda group: on_executor(group, executor))


class Cores:
    """Workers on this machine. They start when needed, and stay for later tasks until `close`."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._size = 0
        self._running = ExitStack()

    def outcomes(self, tasks: Sequence[Task]) -> Outcomes:
        """A worker's death takes its pool along, with all the blocks under way."""
        waiting = deque(tasks)
        while waiting:
            size = min(self._most, len(waiting))
            if size > self._size:
                self._start(size)
            lost = yield from _drain(self._submit, waiting, 2 * size, [])
            if lost:
                self.close()
            yield from _apart(lost, len(tasks), self.outcomes)

    def _start(self, size: int) -> None:
        self.close()
        compiling = self._running.enter_context(workers_compiling())
        self._submit = self._running.enter_context(_pool(size, compiling))
        self._size = size

    def close(self) -> None:
        self._size = 0
        self._running.close()


def _apart(lost: list[Task], tried: int, run: Callable[[list[Task]], Outcomes]) -> Outcomes:
    """Retry in ever smaller groups, until the block that kills its worker stands alone."""
    if lost and tried == 1:
        yield lost[0], BlockError("its worker died: it crashed, or was killed for lack of memory")
    elif lost:
        yield from run(lost[::2])
        yield from run(lost[1::2])


def _drain(
    submit: Callable[[Task], Future[Outcome]], waiting: deque[Task], window: int, blamed: list[Task]
) -> Generator[tuple[Task, Outcome], None, list[Task]]:
    """Outcomes as they come. If the executor breaks, returns the tasks that it took along.

    Those for which Dask reports a dead worker are added to `blamed`.
    """
    running: dict[Future[Outcome], Task] = {}
    finished: SimpleQueue[Future[Outcome]] = SimpleQueue()
    lost: list[Task] = []
    try:
        while running or (waiting and not lost):
            if waiting and not lost and len(running) < window and finished.empty():
                task = waiting.popleft()
                try:
                    running[future := submit(task)] = task
                    future.add_done_callback(finished.put)
                except (RuntimeError, OSError):  # it is broken, or was shut down
                    lost.append(task)
                continue
            try:
                future = finished.get(timeout=1)  # Windows has no Ctrl-C in an endless wait
            except Empty:
                continue
            task = running.pop(future)
            try:
                outcome = future.result()
            except (BrokenExecutor, CancelledError):
                lost.append(task)
                continue
            except Exception as error:
                if type(error).__name__ == "KilledWorker":
                    blamed.append(task)
                    continue
                outcome = BlockError(explain(error)[0])
            yield task, outcome
    except BaseException:
        for future in running:
            future.cancel()
        raise
    return lost


@contextmanager
def _pool(size: int, compiling: Any) -> Iterator[Callable[[Task], Future[Outcome]]]:
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        size, initializer=_serve, initargs=(os.getpid(), compiling), env=_ENVIRONMENT
    )

    def submit(task: Task) -> Future[Outcome]:
        with _without_interrupts():  # the first call starts the workers
            future = pool.submit(compute, task)
        # Loky cannot kill its workers once a future is cancelled, so it gets none to cancel.
        future.cancel = lambda: False
        return future  # type: ignore[no-any-return]

    try:
        yield submit
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _without_interrupts() -> Iterator[None]:
    """Processes started inside do not hear Ctrl-C, so only the parent answers it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # whose start would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(parent: int, compiling: Any) -> None:
    """Set up a worker. It ends with its parent, even after `kill -9`."""

    def watch() -> None:
        while os.name != "posix" or os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if compiling is not None:
        on_compiling(compiling.release)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def dask_client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; in netsim\'s folder, run: pip install ".[dask]"'
        ) from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler: expected a Dask scheduler at {address}, found none: {error}"
        ) from None
    try:
        if not client.nthreads():
            tell(f"Waiting for a worker to join {address}.")
        yield client
    finally:
        # A client that has lost its scheduler logs a traceback as it closes.
        log = logging.getLogger("distributed.client")
        log.disabled, before = True, log.disabled
        client.close()
        log.disabled = before
