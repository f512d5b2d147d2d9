"""What every page is made of: blocks, charts, formats and templates."""
