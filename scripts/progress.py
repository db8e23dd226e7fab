"""Signs of life on standard error: bars on a terminal, and a line now and then elsewhere."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import RenderableType
from rich.progress import Progress, SpinnerColumn, Task, TaskID
from rich.spinner import Spinner

from battery_env.progress import listening

from .terminal import console_on

QUIET_SECONDS = 2.0  # a job or a detail that ends sooner is never shown
_FIRST_PAUSE, _LONGEST_PAUSE = 10.0, 60.0


class _Display(Progress):
    """Jobs only note how far they are. A thread of its own draws, so a busy job still shows."""

    def __init__(self) -> None:
        self._ids: dict[str, TaskID] = {}
        self._stages: list[str] = []
        self._working = Spinner("dots", "Working")
        super().__init__(
            SpinnerColumn(),
            *Progress.get_default_columns(),
            console=console_on(stderr=True),
            speed_estimate_period=math.inf,
            transient=True,
            redirect_stdout=False,
        )

    def note(self, task: str, done: int, total: int, main: bool) -> None:
        if main and task not in self._stages:
            self._stages.append(task)
            if not self.console.is_terminal:
                self.console.print(f"{task}...")
        if task not in self._ids:
            self._ids[task] = self.add_task(task, completed=done)
        self.update(self._ids[task], completed=done, total=total)
        ended = [each for each in self._stages if main and each != task]
        for each in self._ids.keys() & ([*ended, task] if done >= total else ended):
            self.remove_task(self._ids.pop(each))

    def refresh(self) -> None:
        """Leave drawing to the thread. rich would draw at each new task, and there are many."""

    def _shown(self) -> list[Task]:
        return [
            each
            for each in self.tasks
            if each.description in self._stages or (each.elapsed or 0) >= QUIET_SECONDS
        ]

    def get_renderables(self) -> Iterator[RenderableType]:
        yield self.make_tasks_table(tasks) if (tasks := self._shown()) else self._working

    def line(self) -> str:
        tasks = self._shown()[:3]
        parts = [f"{each.description} {each.percentage:.0f}%" for each in tasks] or ["Working"]
        if tasks and (left := tasks[0].time_remaining):
            parts.append(f"about {left} s left" if left < 90 else f"about {left / 60:.0f} min left")
        return f"{', '.join(parts)}..."

    def show_until(self, over: threading.Event) -> None:
        pause = QUIET_SECONDS
        while not over.wait(pause):
            if self.console.is_terminal:
                with self:
                    over.wait()
            else:
                self.console.print(self.line())
                pause = min(max(2 * pause, _FIRST_PAUSE), _LONGEST_PAUSE)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the progress of whatever runs meanwhile."""
    display, over = _Display(), threading.Event()
    thread = threading.Thread(target=display.show_until, args=[over], daemon=True)
    thread.start()
    try:
        with listening(display.note):
            yield
    finally:
        over.set()
        thread.join()
