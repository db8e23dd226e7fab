"""Which column plays which role: in a known market's export, or in a plain table."""

from battery_env.prices.files.layouts.markets import LAYOUTS, Layout

__all__ = ["LAYOUTS", "Layout"]
