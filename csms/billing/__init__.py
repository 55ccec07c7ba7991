"""All that concerns money: posted prices, agreements, bills and the ledger."""
