"""What a monitor computes from its prices and positions, with nothing about how they are stored."""
