"""The days that are replayed: their prices, their forecasts and their splits."""
