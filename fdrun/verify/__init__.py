"""Orders and error bars for a table that another solver produced."""
