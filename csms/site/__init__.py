"""The car park as plain domain code: no sockets, no SQL and no protocol versions."""
