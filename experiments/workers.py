"""Runs scripts side by side. One spends much of its time compiling, on one core, so a second runs beside it."""

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

from experiments.scripts import run

WORKERS = 2


def run_all(names: list[str], quick: bool, folder: Path) -> list[str]:
    """Print each report as it comes, and return the scripts that failed. A failure does not stop the others."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # Or the first would take most of a GPU.
    failed = []
    with ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn"), _end_with_parent) as pool:
        try:
            running = {pool.submit(run, name, quick, folder): name for name in names}
            for done in as_completed(running):
                if error := done.exception():
                    failed.append(running[done])
                    print(f"\n{running[done]} failed:", "".join(traceback.format_exception(error)), file=sys.stderr)
                else:
                    print(done.result(), flush=True)
        except BaseException:
            for worker in multiprocessing.active_children():
                worker.terminate()
            raise
    return failed


def _end_with_parent() -> None:
    def watch() -> None:
        multiprocessing.parent_process().join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
