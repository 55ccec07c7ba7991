"""Signed meter records, as the chargers sent them."""
