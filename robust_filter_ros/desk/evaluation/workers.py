"""Runs jobs on all cores or on a Dask cluster, so that one failure does not lose the others."""

import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from multiprocessing import resource_tracker
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from tqdm import tqdm

from robust_filter_ros.errors import InputError, described

Job = TypeVar("Job")
Result = TypeVar("Result")
_BAR_LOCK = threading.RLock()  # tqdm's own is a semaphore, which a worker that is stopped leaks


@dataclass(frozen=True)
class Failure:
    """Stands in for the result of a job that failed."""

    cause: str


@dataclass(frozen=True)
class Workers:
    """Where jobs run. Get one from `workers`."""

    deaths: tuple[type[Exception], ...]  # what is raised when a worker's process dies
    scratch: str | None = None  # for their temporary files, which a worker that is stopped leaves

    def map(
        self, function: Callable[[Job], Result], jobs: Sequence[Job], label: str = ""
    ) -> list[Result | Failure]:
        """The result of each job, in order."""
        results: dict[int, Result | Failure] = {}

        def collect(indices: Sequence[int]) -> None:
            calls = (
                delayed(_guarded)(function, index, jobs[index], self.scratch) for index in indices
            )
            with _started(calls) as finished:
                for index, result in finished:
                    results[index] = result
                    bar.update()

        with tqdm(total=len(jobs), desc=label, unit="run", leave=False, disable=None) as bar:
            try:
                collect(range(len(jobs)))
            except self.deaths:
                # A death takes down every unfinished job; alone, only the culprit fails again.
                for index in sorted(set(range(len(jobs))) - set(results)):
                    try:
                        collect([index])
                    except self.deaths:
                        results[index] = Failure("its process died, perhaps for lack of memory")
        return [results[index] for index in range(len(jobs))]


@contextmanager
def workers(count: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """`count` local processes, one for each core by default, or the cluster at `scheduler`."""
    with ExitStack() as stack:
        if scheduler is None:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            stack.callback(setattr, tempfile, "tempdir", tempfile.tempdir)  # jobs may run here too
            stack.enter_context(parallel_config("loky", n_jobs=count or -1))
            yield Workers((BrokenExecutor,), scratch)
            return
        from distributed import Client, KilledWorker

        try:
            client = stack.enter_context(Client(scheduler, timeout=10))
            client.wait_for_workers(1, timeout=60)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask cluster with workers at '{scheduler}': {error}") from None
        # With one job at a time joblib would stay in this process.
        threads = max(2, sum(client.nthreads().values()))
        stack.enter_context(parallel_config("dask", n_jobs=threads))
        yield Workers((KilledWorker,))


@contextmanager
def _started(calls: Iterable[Any]) -> Iterator[Iterator[Any]]:
    """The results of `calls` as they come. If the block is left early, the rest are cancelled."""
    finished = None
    with Parallel(return_as="generator_unordered", batch_size=1) as parallel:
        try:
            with _deaf_children() if effective_n_jobs(None) > 1 else nullcontext():
                finished = parallel(calls)
            yield finished
        except BaseException as error:
            if finished is not None:  # merely dropped, it would warn of results that go unused
                finished.throw(error)
            raise


@contextmanager
def _deaf_children() -> Iterator[None]:
    """A terminal sends Ctrl-C to every process. Workers that start in this block never get it, so
    they print no traceback, and the command stops them."""
    resource_tracker.ensure_running()  # starting it would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _guarded(
    function: Callable[[Any], Any], index: int, job: Any, scratch: str | None
) -> tuple[int, Any]:
    tempfile.tempdir = scratch or tempfile.tempdir
    tqdm.set_lock(_BAR_LOCK)
    try:
        return index, function(job)
    except (InputError, OSError, ModuleNotFoundError) as error:
        return index, Failure(described(error))
    except Exception as error:
        if isinstance(error.__cause__, KeyboardInterrupt):  # as compiled code passes it on
            raise
        return index, Failure(f"{type(error).__name__}: {' '.join(str(error).split())}")
