"""What a user sees: the live view, log lines, tables and plots."""
