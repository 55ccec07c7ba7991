"""Invoices and credit notes: what they hold, how they are drawn up, and how they read."""
