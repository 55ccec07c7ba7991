"""The price and the cost on the displays of chargers."""
