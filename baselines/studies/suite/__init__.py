"""One method, or several, on all the named tasks: playing them, their statistics, the report."""
