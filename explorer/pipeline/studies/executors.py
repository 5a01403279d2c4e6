"""Runs tasks on local processes or on a Dask cluster, and hands results over as they come."""

import os
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, suppress
from typing import Any

from explorer.support.errors import InputError, SolverError

_AHEAD = 256  # tasks handed to someone else's executor at a time


class Workers:
    """Runs tasks side by side. It is used in a `with` block, which ends its own processes.

    It uses the `executor` if one is given, else a Dask `scheduler`, else `count` local processes.
    """

    def __init__(
        self,
        executor: Executor | None = None,
        scheduler: str | None = None,
        count: int | None = None,
    ) -> None:
        if count is not None and count < 1:
            raise InputError(f"workers is {count}. Give 1 or more.")
        self._executor, self._scheduler, self._count = executor, scheduler, count
        self._local = executor is None and scheduler is None
        self._cleanup = ExitStack()
        self._client: Any = None

    def __enter__(self) -> "Workers":
        if self._executor is None and self._scheduler is not None:
            self._client = self._cleanup.enter_context(_connect(self._scheduler))
            self._executor = self._client.get_executor(pure=False)
        return self

    def __exit__(self, *_: object) -> None:
        self._close_pool()
        self._cleanup.close()

    def _close_pool(self) -> None:
        """Ends the local processes. An executor of someone else's is left running."""
        if self._local and self._executor is not None:
            pool: Any = self._executor
            pool.shutdown(kill_workers=True)
            self._executor = None

    def _started(self) -> Executor:
        """The executor. A local pool is started at its first use, and again after it has broken."""
        if self._executor is None:
            # Unlike the standard pool, loky needs no __main__ guard and can send lambdas.
            import loky

            # Workers keep their caches on purpose, which loky takes for a leak and mends itself.
            warnings.filterwarnings("ignore", "A worker was restarted", UserWarning)
            self._count = self._count or loky.cpu_count()
            self._executor = loky.ProcessPoolExecutor(
                self._count, initializer=_end_with, initargs=(os.getpid(),)
            )
        return self._executor

    def completed(
        self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[tuple[int, Any]]:
        """Yields each task's index with its result, or with the exception that it ended in."""
        waiting, suspects = deque(range(len(tasks))), deque[int]()
        running: dict[Future[Any], int] = {}
        alone = False
        try:
            while waiting or suspects or running:
                executor = self._started()
                # After a worker died, its fellow tasks run one by one, so that only one is blamed.
                if not running:
                    alone = bool(suspects)
                queue, room = (suspects, 1) if alone else (waiting, self._room())
                try:
                    while queue and len(running) < room:
                        running[executor.submit(function, *tasks[queue[0]])] = queue[0]
                        queue.popleft()
                except Exception as error:
                    if not (self._is_cut_off or isinstance(error, BrokenExecutor)):
                        raise
                    if not self._local:
                        yield from ((waiting.popleft(), self._stopped) for _ in range(len(waiting)))
                    elif not running:
                        self._close_pool()
                for future in self._ended(running):
                    index = running.pop(future)
                    fault = self._fault_of(future)
                    if isinstance(fault, BrokenExecutor) and self._local and not alone:
                        suspects.append(index)
                    else:
                        yield index, fault or future.result()
        finally:
            for future in () if self._local else running:
                future.cancel()

    def _ended(self, running: Collection[Future[Any]]) -> Collection[Future[Any]]:
        """Waits a little for futures to end.

        A Dask client that closes may leave them open for ever.
        """
        if self._client is not None and self._client.status == "closed":
            return list(running)
        return wait(running, timeout=1, return_when=FIRST_COMPLETED).done

    def _fault_of(self, future: Future[Any]) -> BaseException | None:
        """The exception that a task ended in, or None if it has a result."""
        is_lost = future.cancelled() or not future.done()
        if is_lost or (future.exception() and self._is_cut_off):
            return self._stopped
        return future.exception()

    @property
    def _is_cut_off(self) -> bool:
        return self._client is not None and self._client.status != "running"

    @property
    def _stopped(self) -> SolverError:
        what = f"The Dask scheduler at {self._scheduler}" if self._scheduler else "The executor"
        return SolverError(
            f"{what} stopped before this run ended. Start it again and repeat the study; with a "
            "journal, finished runs are not repeated."
        )

    def _room(self) -> int:
        """How many tasks are handed over at a time."""
        return 2 * (self._count or 1) if self._local else _AHEAD


def _end_with(parent: int) -> None:
    """Makes this worker end with its parent, even if a signal ends that one."""
    import psutil

    def watch(process: Any) -> None:
        with suppress(psutil.NoSuchProcess):
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, args=(psutil.Process(parent),), daemon=True).start()


def _connect(address: str) -> Any:
    """A client of the Dask scheduler at that address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. Install the dask extra: pip install ".[dask]" in the checkout.'
        ) from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}. Check the address, and that it runs."
        ) from error
