"""Progress bars."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from dsinfer.runtime.clock import Clock

Item = TypeVar("Item")

_REFRESH_SECONDS = 0.2


@contextmanager
def progress_bar(wanted: bool | None, clock: Clock, describe: Callable[[], str]) -> Iterator[None]:
    """Show the time used and `describe()` on standard error; by default only on a terminal."""
    if not _shown(wanted):
        yield
        return
    from tqdm import tqdm

    total = clock.limit if clock.limited and clock.limit else None
    layout = "{desc} |{bar}| {n:.1f}/{total:g} s" if total else "{desc}  {n:.1f} s"
    bar = tqdm(desc=describe(), total=total, bar_format=layout if total else "{desc}", leave=False)
    finished = threading.Event()

    def refresh() -> None:  # on a thread, since a search can go long without improving
        while not finished.wait(_REFRESH_SECONDS):
            bar.n, bar.bar_format = min(clock.elapsed, clock.limit), layout
            bar.set_description_str(describe())

    thread = threading.Thread(target=refresh, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
        bar.close()


def counted(items: Iterable[Item], total: int, wanted: bool | None) -> Iterable[Item]:
    """`items`, with a bar that counts them."""
    if not _shown(wanted):
        return items
    from tqdm import tqdm

    return tqdm(items, total=total, leave=False)


def _shown(wanted: bool | None) -> bool:
    return sys.stderr is not None and (sys.stderr.isatty() if wanted is None else wanted)
