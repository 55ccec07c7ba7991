"""Signed meter readings: keep them, check them, and compare them with the bill."""
