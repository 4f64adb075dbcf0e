"""A fit beside the calendar: its rates year by year, and forecasts of years that it never saw."""
