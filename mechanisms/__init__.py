"""Mechanisms that share a car park's power and set its prices. Pure: no I/O and no clock."""
