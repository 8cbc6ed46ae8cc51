"""A finished run: its statuses and means, and their way to files, tables and JSON."""
