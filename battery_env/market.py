"""The days and forecasts that an env's settings ask for."""

from battery_env.arrays import FloatArray
from battery_env.errors import require_choice
from battery_env.forecast import trailing_forecast
from battery_env.prices.days import PriceDays
from battery_env.prices.load import load_prices
from battery_env.settings import Settings

READING_SETTINGS = ("node", "timezone", "price_column")
MARKET_SETTINGS = {"prices", "step_minutes", "forecast", *READING_SETTINGS}


def load_market(settings: Settings) -> tuple[PriceDays, FloatArray]:
    """Return the days of all splits, and their (days, hours) forecasts."""
    days = load_prices(
        settings.prices,
        node=settings.node,
        step_minutes=settings.step_minutes,
        timezone=settings.timezone,
        price_column=settings.price_column,
    )
    require_choice("forecast", settings.forecast, ["trailing"])
    return days, trailing_forecast(days)
