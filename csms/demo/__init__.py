"""The real server and a simulated car park in one process."""
