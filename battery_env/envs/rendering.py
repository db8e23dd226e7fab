"""The three render modes. matplotlib loads only when a picture is asked for."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from battery_env.battery.model import ACTION_NAMES
from battery_env.core.state import CLOCK
from battery_env.envs.batch import Batch
from battery_env.errors import require_choice
from battery_env.scenario import Scenario
from battery_env.scenario.clock import clock

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Frame = NDArray[np.uint8] | str | None
METADATA: dict[str, Any] = {"render_modes": ["human", "ansi", "rgb_array"], "render_fps": 4}
_INCHES, _BAR_WIDTH = (6.4, 4.0), 10


def describe(scenario: Scenario, day: int, levels: Sequence[int]) -> str:
    """Return the state of an episode as a line of text. `levels` starts at the initial one."""
    lattice, prices = scenario.lattice, scenario.days.prices[day]
    step = scenario.start_step + len(levels) - 1
    actions = np.sign(np.diff(levels)).astype(np.int64) + 1
    path = np.array(levels)
    cash = lattice.earned(prices[scenario.start_step : step], path[:-1], path[1:]).sum()
    soc = lattice.socs[levels[-1]]
    bar = "#" * round(_BAR_WIDTH * soc / lattice.battery.max_soc)
    label = "last " if scenario.settings.price_lag else "price"
    price = f"{label} {scenario.shown_prices[day, step]:8.2f}"
    price = price if step < scenario.steps else "day over".ljust(14)
    last = f"  {ACTION_NAMES[actions[-1]]}" if len(actions) else ""
    band = f"band {lattice.band_words.split()[0]}" if scenario.called[day] else "not called"
    return (
        f"{scenario.days.dates[day]} {clock(step, scenario.step_hours)}  {price}  "
        f"[{bar:.<{_BAR_WIDTH}}] {lattice.battery.energy(soc)} "
        f"({band})  cash {cash:.2f}{last}"
    )


class Renderer:
    """Renders an episode. "human" opens a window, or prints where there is no screen."""

    def __init__(self, mode: str | None) -> None:
        require_choice("render_mode", mode, [None, *METADATA["render_modes"]])
        self.mode = mode
        self._window: Figure | None = None

    def render(
        self, scenario: Scenario, day: int, levels: Sequence[int], left: tuple[int, int] = (0, 0)
    ) -> Frame:
        """Return the frame, or show it in the "human" mode. `left` has misses and days."""
        note = "  misses left {}, days left {}".format(*left) if scenario.settings.season else ""
        if self.mode == "ansi":
            return describe(scenario, day, levels) + note
        if self.mode == "rgb_array":
            from matplotlib.backends.backend_agg import FigureCanvasAgg
            from matplotlib.figure import Figure

            canvas = FigureCanvasAgg(Figure(_INCHES, dpi=100))
            _draw(canvas.figure, scenario, day, levels, note)
            canvas.draw()  # type: ignore[no-untyped-call]
            return np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]
        if self.mode == "human":
            self._show(scenario, day, levels, note)
        else:
            gymnasium.logger.warn("Nothing to render: make the env with a render_mode.")
        return None

    def _show(self, scenario: Scenario, day: int, levels: Sequence[int], note: str) -> None:
        import matplotlib.pyplot as plt

        self._window = self._window or plt.figure(figsize=_INCHES)
        if self._window.canvas.required_interactive_framework is None:
            print(describe(scenario, day, levels) + note)
            return
        self._window.clear()
        _draw(self._window, scenario, day, levels, note)
        plt.pause(1 / METADATA["render_fps"])

    def close(self) -> None:
        """Close the window, if one is open."""
        if self._window is not None:
            import matplotlib.pyplot as plt

            plt.close(self._window)
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}


class BatchRenderer:
    """Remembers the paths of a batch, if there is a render mode, and renders them."""

    def __init__(self, mode: str | None, batch: Batch) -> None:
        self._renderer, self._batch = Renderer(mode), batch
        self._socs = np.zeros((batch.size if mode else 0, batch.scenario.steps + 1))

    def record(self) -> None:
        """Note where each episode is now."""
        if self._renderer.mode is not None:
            self._socs[np.arange(self._batch.size), self._batch.state[CLOCK]] = self._batch.socs()
            if self._renderer.mode == "human":
                self._frame(0)

    def render(self) -> tuple[Frame, ...]:
        """Return a frame for each env. The "human" mode shows the first alone."""
        self._batch.require_started()
        if self._renderer.mode is None:
            return (self._renderer.render(self._batch.scenario, 0, []),) * self._batch.size
        if self._renderer.mode == "human":
            return (self._frame(0),) * self._batch.size
        return tuple(self._frame(env) for env in range(self._batch.size))

    def close(self) -> None:
        """Close the window, if one is open."""
        self._renderer.close()

    def _frame(self, env: int) -> Frame:
        batch, (scenario, day) = self._batch, self._batch.episode_of(env)
        clock = np.broadcast_to(batch.state[CLOCK], batch.size)[env]
        levels = scenario.lattice.level_of(self._socs[env, scenario.start_step : clock + 1])
        left = batch.day.budget.misses_left[env], batch.day.budget.calls_left[env]
        return self._renderer.render(scenario, day, levels.tolist(), left)


def _draw(figure: "Figure", scenario: Scenario, day: int, levels: Sequence[int], note: str) -> None:
    from battery_env.envs.drawing import draw_day

    price_axes, soc_axes = figure.subplots(2, sharex=True)
    figure.subplots_adjust(left=0.11, right=0.97, top=0.86, bottom=0.12)
    draw_day(price_axes, soc_axes, scenario, day, scenario.lattice.socs[list(levels)])
    title = f"{scenario.days.origin.name}, {scenario.days.dates[day]}{note}"
    figure.suptitle(title, parse_math=False)
    price_axes.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 0.97), frameon=False)
    soc_axes.set_xlabel("hour")
