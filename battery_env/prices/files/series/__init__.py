"""From one series to priced intervals in UTC, per MWh."""
