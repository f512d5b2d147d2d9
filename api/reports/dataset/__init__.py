"""How a price file and a holdings file were read."""
