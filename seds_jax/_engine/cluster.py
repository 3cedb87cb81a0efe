"""Runs tasks on a Dask cluster, with only a small window of them in its graph at a time."""

import contextlib
import functools
import io
import itertools
import logging
import pickle
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from types import FunctionType
from typing import Any

from .._errors import CubeError, InputError, import_extra
from .._version import __version__
from .._waiting import POLL_SECONDS, waiting
from .devices import find_devices
from .local import Demands

# These are judgements. None has been tuned on a cluster of several machines.
_MAX_BATCH = 16  # tasks that travel together; more would lose more work with a dead worker
_BATCHES_PER_THREAD = 3  # in the graph, so that a worker need not wait for its next batch
_QUEUED_BATCHES = 512  # shown to a cluster with no worker, which grows with the work that it sees
_CONNECT_SECONDS = 10  # after which a scheduler counts as out of reach
_QUIET_SECONDS = 5.0  # after which the user is told that there is no worker yet


def _pack(work: Any) -> bytes:
    """Pickle a job's work for the workers.

    A user's functions are pickled apart. A worker then unpickles each only once, and so recognises
    one that it has compiled.
    """
    import cloudpickle

    class Packer(cloudpickle.Pickler):
        def persistent_id(self, thing: Any) -> bytes | None:
            if isinstance(thing, FunctionType) and "<" in thing.__qualname__:
                return bytes(cloudpickle.dumps(thing))
            return None

    packed = io.BytesIO()
    Packer(packed).dump(work)
    return packed.getvalue()


class _Unpacker(pickle.Unpickler):
    """Reads what `_pack` wrote, and gives the same object each time for a user's function."""

    persistent_load = staticmethod(functools.lru_cache(maxsize=256)(pickle.loads))


@functools.lru_cache(maxsize=2)
def _unpack(packed: bytes) -> Any:
    return _Unpacker(io.BytesIO(packed)).load()


def run_batch(packed: bytes, batch: list[Any], *wanted: Any) -> list[Any]:
    """On a worker, run the pickled work for each task, and return pairs of task and result.

    `wanted` holds the arguments of `find_devices`.
    """
    work = _unpack(packed)
    devices = find_devices(*wanted)
    own = devices[threading.get_native_id() % len(devices)]
    return [(task, work(task, own)) for task in batch]


def _checked_runner(version: str) -> Callable[..., list[Any]]:
    """Return a `run_batch` that gives a complaint as text if its worker lacks this `version`.

    It is a closure, which travels as code, so it runs on a worker with any version or none.
    """

    def run(*arguments: Any) -> Any:
        from distributed import get_worker

        try:
            from .. import __version__ as own
        except ImportError:
            own = "nowhere on its path"
        if own != version:
            return f"worker {get_worker().address} has seds_jax {own}, not {version}"
        from .cluster import run_batch

        return run_batch(*arguments)

    return run


def _platform(_: Any, device: Any) -> str:
    return str(device.platform)


class ClusterRunner:
    """Runs tasks on a Dask client's workers. Making one waits for a worker to name its platform."""

    def __init__(self, client: Any, device: str, needs_float64: bool = True) -> None:
        self.client = client
        self._wanted = (device, needs_float64)
        self._run = _checked_runner(__version__)
        self._began_without_workers = not client.nthreads()
        # A task, since an adaptive cluster starts no worker until it has one.
        first = client.submit(self._run, _pack(_platform), [None], *self._wanted, pure=False)
        with waiting("Waiting for a Dask worker"):
            try:
                first.exception(timeout=_QUIET_SECONDS)
            except TimeoutError:
                if not client.nthreads():
                    logging.getLogger("seds_jax").warning(
                        "The Dask scheduler has no worker yet. Waiting for one, without a limit."
                    )
            while not first.done():
                time.sleep(POLL_SECONDS)
            self.platform: str = self._result(first)[0][1]

    @staticmethod
    def _result(future: Any) -> list[Any]:
        """Return a finished batch's pairs of task and result, or raise an error that advises."""
        from distributed import KilledWorker

        try:
            result = future.result()
        except KilledWorker as error:
            raise CubeError(
                f"Dask's workers kept dying on one task, last {error.last_worker.address}: give "
                "them more memory or time, and run the same command again. A cube keeps its "
                "finished tiles, and resumes"
            ) from None
        if isinstance(result, str):
            raise InputError(result)
        return list(result)

    def run(
        self,
        work: Callable[[Any, Any], Any],
        tasks: Iterable[Any],
        count: int,
        collect: Callable[[Any, Any], None],
        demands: Demands | None = None,
    ) -> None:
        """Call `collect(task, work(task, device))` for each of the `count` tasks.

        `work` runs on the workers, and `collect` here. Dask gives a dead worker's tasks to another.
        `demands` is ignored, since each worker has its own number of threads.
        """
        from distributed import as_completed

        # Sent once, as a task and not as scattered data, so that it survives its worker.
        shared = self.client.submit(bytes, _pack(work), pure=False)
        pending = iter(tasks)
        running = as_completed(loop=self.client.loop)
        live: set[Any] = set()

        def top_up() -> None:
            """Submit batches until the graph holds enough to keep every worker busy."""
            window = _BATCHES_PER_THREAD * max(sum(self.client.nthreads().values()), 1)
            if self._began_without_workers:
                window = max(window, _QUEUED_BATCHES)
            size = min(max(count // (4 * window), 1), _MAX_BATCH)
            while len(live) < window:
                batch = list(itertools.islice(pending, size))
                if not batch:
                    break
                future = self.client.submit(self._run, shared, batch, *self._wanted, pure=False)
                live.add(future)
                running.add(future)

        try:
            top_up()
            for finished in running.batches():
                for future in finished:
                    for task, result in self._result(future):
                        collect(task, result)
                    live.remove(future)
                top_up()
        finally:
            self.client.cancel([*live, shared])


@contextlib.contextmanager
def cluster_runner(scheduler: Any, *wanted: Any) -> Iterator[ClusterRunner]:
    """Yield a runner for a scheduler's address, or for a Dask Client, which is left open."""
    distributed = import_extra("distributed", "dask")
    if isinstance(scheduler, distributed.Client):
        yield ClusterRunner(scheduler, *wanted)
        return
    if not isinstance(scheduler, str) or not scheduler:
        raise InputError(f"scheduler is an address or a Dask Client, not {scheduler!r}")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with contextlib.closing(client):
        yield ClusterRunner(client, *wanted)
