"""One file for each type of position: its fields, checks, value and derivatives."""
