"""Simulated charge points: hardware and profile rules without I/O, one engine, thin versions."""
