"""A sweep on a Dask cluster. Its workers get the module as text, and need no file of the caller's."""

import math
import pickle
import threading
from collections.abc import Callable, Generator, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from fraccomp._version import __version__
from fraccomp.errors import FraccompError, warn
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.native.target import RELEASE
from fraccomp.runtime.sweeps.job import Chunk, Job
from fraccomp.runtime.sweeps.request import Design

_TASKS_PER_THREAD = 16  # enough to balance the load and to lose little with a worker; few enough for the scheduler
_CONNECT_SECONDS = 10
_LOADING = threading.Lock()


def connect(address: str) -> Any:
    distributed = _distributed()
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FraccompError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Start one with `dask scheduler`, and give the "
            "address that it prints."
        ) from None


def on_cluster(
    client: Any,
    job: Job,
    design: Design,
    runs: np.ndarray,
    keep: Callable[[np.ndarray, Chunk], int],
) -> Generator[int, None, None]:
    """Hands each chunk to `keep`, and yields what that returns."""
    distributed = _distributed()
    import cloudpickle  # it comes with Dask, and takes a lambda for a control

    if not isinstance(client, distributed.Client) or client.status != "running" or client.asynchronous:
        raise FraccompError(
            "client must be a connected, synchronous dask.distributed.Client. Make one with Client(address)."
        )
    threads = sum(client.nthreads().values())
    if not threads:
        warn("The cluster has no workers. The sweep waits for one: start it with `dask worker ADDRESS`.")
    size = math.ceil(len(runs) / _TASKS_PER_THREAD / max(1, threads))
    size = max(size, job.chunk_size(len(runs), 4 * max(1, threads)))

    # A task, not scattered data, so that the scheduler can make it again if the workers that hold it stop.
    parcel = client.submit(
        tuple, (_Sealed((RELEASE, pickle.dumps(job.model), cloudpickle.dumps(job.request))),), pure=False
    )
    pending = {
        client.submit(_work, parcel, _Sealed(design.values(chosen)), pure=False): chosen
        for chosen in (runs[first : first + size] for first in range(0, len(runs), size))
    }
    try:
        for future in distributed.as_completed(list(pending), loop=client.loop):
            chosen = pending.pop(future)
            try:
                chunk = future.result()
            except (distributed.KilledWorker, distributed.CancelledError) as error:
                chunk = job.blank(len(chosen))
                for values in chunk.values.values():
                    values[:] = np.nan
                chunk.failures = dict.fromkeys(range(len(chosen)), f"The cluster lost this run: {error!r}")
            except ImportError as error:
                raise FraccompError(
                    f"A worker failed: {error}. Install fraccomp {__version__} on every worker."
                ) from None
            future.release()
            yield keep(chosen, chunk)
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))


class _Sealed:
    """Keeps Dask from looking inside, where it would take a tuple that starts with a function for a call."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _work(parcel: tuple[_Sealed], sealed_values: _Sealed) -> Chunk:
    release, model, request = parcel[0].content  # those two are opened only by the code that wrote them
    if release != RELEASE:
        raise FraccompError(
            f"A worker has fraccomp {RELEASE}, and the caller {release}. Install the same on both, "
            "and restart the workers."
        )
    with _LOADING:
        job = Job(pickle.loads(model), pickle.loads(request))
    return _all_of(job, sealed_values.content)


def _all_of(job: Job, varied: Mapping[str, Floats]) -> Chunk:
    count = len(next(iter(varied.values())))
    whole, size = job.blank(count), job.chunk_size(count, 1)
    for first in range(0, count, size):
        chosen = np.arange(first, min(count, first + size))
        whole.take(chosen, job({name: values[chosen] for name, values in varied.items()}))
    return whole


def _distributed() -> ModuleType:
    try:
        import distributed
    except ImportError:
        raise FraccompError(
            'Running on a cluster needs Dask. In fraccomp\'s folder, run: pip install ".[dask]"'
        ) from None
    return distributed
