"""The driver's page: from a bay's QR code to the receipt, with no account."""
