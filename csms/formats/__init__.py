"""Readers of the files that people bring: tables, numbers, times, prices and sessions."""
