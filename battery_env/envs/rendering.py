"""The three render modes. matplotlib loads only when a picture is asked for."""

from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from battery_env.arrays import FloatArray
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


def _describe(scenario: Scenario, day: int, socs: FloatArray) -> str:
    """Return the state of an episode as a line of text. `socs` starts at the day's first."""
    lattice, prices = scenario.lattice, scenario.days.prices[day]
    step, levels = scenario.start_step + len(socs) - 1, lattice.level_of(socs)
    cash = lattice.earned(prices[scenario.start_step : step], levels[:-1], levels[1:]).sum()
    bar = "#" * round(_BAR_WIDTH * socs[-1] / lattice.battery.max_soc)
    label = "last " if scenario.settings.price_lag else "price"
    price = f"{label} {scenario.shown_prices[day, step]:8.2f}"
    price = price if step < scenario.steps else "day over".ljust(14)
    last = f"  {ACTION_NAMES[np.sign(levels[-1] - levels[-2]) + 1]}" if len(socs) > 1 else ""
    band = f"band {lattice.band_words.split()[0]}" if scenario.called[day] else "not called"
    return (
        f"{scenario.days.dates[day]} {clock(step, scenario.step_hours)}  {price}  "
        f"[{bar:.<{_BAR_WIDTH}}] {lattice.battery.energy(socs[-1])} "
        f"({band})  cash {cash:.2f}{last}"
    )


class Renderer:
    """Renders an episode. "human" opens a window, or prints where there is no screen."""

    def __init__(self, mode: str | None) -> None:
        require_choice("render_mode", mode, [None, *METADATA["render_modes"]])
        self.mode = mode
        self._window: Figure | None = None

    def frame(self, scenario: Scenario, day: int, socs: FloatArray, left: tuple[int, int]) -> Frame:
        """Return the frame, or show it in the "human" mode. `left` has the misses and the days."""
        note = "  misses left {}, days left {}".format(*left) if scenario.settings.season else ""
        if self.mode == "ansi":
            return _describe(scenario, day, socs) + note
        if self.mode == "rgb_array":
            from matplotlib.backends.backend_agg import FigureCanvasAgg
            from matplotlib.figure import Figure

            canvas = FigureCanvasAgg(Figure(_INCHES, dpi=100))
            _draw(canvas.figure, scenario, day, socs, note)
            canvas.draw()  # type: ignore[no-untyped-call]
            return np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]
        if self.mode == "human":
            self._show(scenario, day, socs, note)
        else:
            gymnasium.logger.warn("Nothing to render: make the env with a render_mode.")
        return None

    def _show(self, scenario: Scenario, day: int, socs: FloatArray, note: str) -> None:
        import matplotlib.pyplot as plt

        self._window = self._window or plt.figure(figsize=_INCHES)
        if self._window.canvas.required_interactive_framework is None:
            print(_describe(scenario, day, socs) + note)
            return
        self._window.clear()
        _draw(self._window, scenario, day, socs, note)
        plt.pause(1 / METADATA["render_fps"])

    def close(self) -> None:
        """Close the window, if one is open."""
        if self._window is not None:
            import matplotlib.pyplot as plt

            plt.close(self._window)
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}


class BatchRenderer(Renderer):
    """Remembers today's SoCs of a batch, if there is a render mode, and renders them."""

    def __init__(self, mode: str | None, batch: Batch) -> None:
        super().__init__(mode)
        self._batch = batch
        self._socs = np.zeros((batch.size if mode else 1, batch.scenario.steps + 1))

    def record(self) -> None:
        """Note where each episode is now."""
        if self.mode is not None:
            self._socs[np.arange(self._batch.size), self._batch.state[CLOCK]] = self._batch.socs()
            if self.mode == "human":
                self._frame_of(0)

    def render(self) -> tuple[Frame, ...]:
        """Return a frame for each env. The "human" mode shows only the first."""
        self._batch.require_started()
        if self.mode in (None, "human"):
            return (self._frame_of(0),) * self._batch.size
        return tuple(self._frame_of(env) for env in range(self._batch.size))

    def _frame_of(self, env: int) -> Frame:
        batch, (scenario, day) = self._batch, self._batch.episode_of(env)
        clock = np.broadcast_to(batch.state[CLOCK], batch.size)[env]
        left = batch.day.budget.misses_left[env], batch.day.budget.calls_left[env]
        return self.frame(scenario, day, self._socs[env, scenario.start_step : clock + 1], left)


def _draw(figure: "Figure", scenario: Scenario, day: int, socs: FloatArray, note: str) -> None:
    from battery_env.envs.drawing import draw_day

    price_axes, soc_axes = figure.subplots(2, sharex=True)
    figure.subplots_adjust(left=0.11, right=0.97, top=0.86, bottom=0.12)
    draw_day(price_axes, soc_axes, scenario, day, socs)
    title = f"{scenario.days.origin.name}, {scenario.days.dates[day]}{note}"
    figure.suptitle(title, parse_math=False)
    price_axes.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 0.97), frameon=False)
    soc_axes.set_xlabel("hour")
