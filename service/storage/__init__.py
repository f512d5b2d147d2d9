"""The tables, and how resources are created, stored, read and listed."""
