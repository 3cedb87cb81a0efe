"""Runs tasks on a Dask cluster, with only a small window of them in its graph at a time."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from .._errors import InputError, import_extra
from .._version import __version__
from .local import find_devices

_MAX_BATCH = 16
_BATCHES_PER_THREAD = 3
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 120


def _describe_worker(device: str) -> tuple[str, str]:
    return __version__, find_devices(device)[0].platform


def _unpickle(payload: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(payload)


def _run_batch(work: Callable[[Any, Any], Any], batch: list[Any], device: str) -> list[Any]:
    devices = find_devices(device)
    own = devices[threading.get_native_id() % len(devices)]
    return [(task, work(task, own)) for task in batch]


class ClusterRunner:
    def __init__(self, client: Any, device: str) -> None:
        self.client, self.device = client, device
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError("the Dask scheduler has no workers: start `dask worker`") from None
        workers = client.run(_describe_worker, device, on_error="raise")
        for address, (version, _) in workers.items():
            if version != __version__:
                raise InputError(f"worker {address} has seds_jax {version}, not {__version__}")
        self.platform: str = min(platform for _, platform in workers.values())

    def run(
        self,
        work: Callable[[Any, Any], Any],
        tasks: Iterable[Any],
        count: int,
        collect: Callable[[Any, Any], None],
        on_devices: bool = True,
    ) -> None:
        """As `LocalRunner.run`. Dask gives a dead worker's tasks to another."""
        import cloudpickle
        from distributed import as_completed

        # Sent once, as a task and not as scattered data, so that it survives its worker.
        shared = self.client.submit(_unpickle, cloudpickle.dumps(work), pure=False)
        pending, running = iter(tasks), as_completed(loop=self.client.loop)
        live: set[Any] = set()

        def top_up() -> None:
            window = _BATCHES_PER_THREAD * max(sum(self.client.nthreads().values()), 1)
            size = min(max(count // (4 * window), 1), _MAX_BATCH)
            while len(live) < window and (batch := list(itertools.islice(pending, size))):
                future = self.client.submit(_run_batch, shared, batch, self.device, pure=False)
                live.add(future)
                running.add(future)

        try:
            top_up()
            for finished in running.batches():
                for future in finished:
                    for task, result in future.result():
                        collect(task, result)
                    live.remove(future)
                top_up()
        finally:
            self.client.cancel([*live, shared])


@contextlib.contextmanager
def cluster_runner(scheduler: Any, device: str) -> Iterator[ClusterRunner]:
    """A runner on a Client, which is left open, or on a scheduler's address."""
    distributed = import_extra("distributed", "dask")
    if isinstance(scheduler, distributed.Client):
        yield ClusterRunner(scheduler, device)
        return
    if not isinstance(scheduler, str) or not scheduler:
        raise InputError(f"scheduler is an address or a Dask Client, not {scheduler!r}")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with contextlib.closing(client):
        yield ClusterRunner(client, device)
