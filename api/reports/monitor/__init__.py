"""The morning's risk report of a monitor, and its summary on the home page."""
