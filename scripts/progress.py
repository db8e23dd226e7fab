"""Signs of life on standard error: bars on a terminal, and a line now and then elsewhere."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.progress import Progress, SpinnerColumn, TaskID, TextColumn, TimeElapsedColumn

from battery_env.progress import listening

from .terminal import console_on

QUIET_SECONDS = 2.0  # a job or a detail that ends sooner is never shown
_FIRST_PAUSE, _LONGEST_PAUSE, _TICK = 10.0, 60.0, 0.2
_FIRST_ESTIMATE = 5.0  # seconds of a task before its pace is trusted


class _Display:
    """Jobs only note how far they are. A thread of its own draws, so a busy job still shows."""

    def __init__(self) -> None:
        self._console, self._began = console_on(stderr=True), time.monotonic()
        self._tasks: dict[str, tuple[int, int, float]] = {}  # done, total, and when it is shown
        self._starts: dict[str, tuple[float, float]] = {}  # when it began, and how far it was then
        self._announced: set[str] = set()
        self._stage: str | None = None
        self._last_line, self._pause = self._began, QUIET_SECONDS
        self.over = threading.Event()

    def note(self, task: str, done: int, total: int, main: bool) -> None:
        if main and task != self._stage:
            self._tasks.pop(self._stage or "", None)
            self._stage = task
            if not self._console.is_terminal and task not in self._announced:
                self._announced.add(task)
                self._say(f"{task}...", _FIRST_PAUSE)
        if task not in self._tasks:
            self._starts[task] = time.monotonic(), done / max(total, 1)
        shown = self._tasks.get(task, (0, 0, time.monotonic() + QUIET_SECONDS * (not main)))[2]
        self._tasks[task] = done, total, shown
        if done >= total:
            del self._tasks[task]

    def _say(self, line: str, pause: float) -> None:
        self._console.print(line)
        self._last_line, self._pause = time.monotonic(), pause

    def _shown(self) -> dict[str, tuple[int, int]]:
        now = time.monotonic()
        return {task: each[:2] for task, each in self._tasks.copy().items() if each[2] <= now}

    def _time_left(self) -> str:
        """Estimate it for the outermost task. Those within it say how far its present item is."""
        tasks, share = self._tasks.copy(), 0.0
        for done, total, _ in reversed(tasks.values()):
            share = (done + share) / total
        began, first = self._starts[next(iter(tasks))] if tasks else (0.0, 0.0)
        elapsed = time.monotonic() - began
        if share <= first or elapsed < _FIRST_ESTIMATE:
            return ""
        seconds = elapsed * (1 - share) / (share - first)
        return (
            f"about {seconds:.0f} s left" if seconds < 90 else f"about {seconds / 60:.0f} min left"
        )

    def run(self) -> None:
        if self._console.is_terminal:
            self._draw_bars()
            return
        while not self.over.wait(_TICK):
            if time.monotonic() > self._last_line + self._pause:
                parts = [
                    f"{task} {done / total:.0%}" for task, (done, total) in self._shown().items()
                ]
                parts = [*parts[:3], *filter(None, [self._time_left()])]
                pause = min(max(2 * self._pause, _FIRST_PAUSE), _LONGEST_PAUSE)
                self._say(f"{', '.join(parts) or 'Working'}...", pause)

    def _draw_bars(self) -> None:
        while not self._shown() and time.monotonic() < self._began + QUIET_SECONDS:
            if self.over.wait(_TICK):
                return
        columns = SpinnerColumn(), *Progress.get_default_columns()[:3], TimeElapsedColumn()
        left_column = TextColumn("{task.fields[left]}")
        with Progress(
            *columns, left_column, console=self._console, transient=True, redirect_stdout=False
        ) as bars:
            ids: dict[str, TaskID] = {}
            while True:
                shown: dict[str, tuple[int, int | None]] = {**self._shown()} or {
                    "Working": (0, None)
                }
                for task in ids.keys() - shown.keys():
                    bars.remove_task(ids.pop(task))
                for task, (done, total) in shown.items():
                    if task not in ids:
                        ids[task] = bars.add_task(task, total=total, left="")
                    left = self._time_left() if task == next(iter(shown)) else ""
                    bars.update(ids[task], completed=done, total=total, left=left)
                if self.over.wait(_TICK):
                    return


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the progress of whatever runs meanwhile."""
    display = _Display()
    thread = threading.Thread(target=display.run, daemon=True)
    thread.start()
    try:
        with listening(display.note):
            yield
    finally:
        display.over.set()
        thread.join()
