"""One small module for each command, and the only place that wires the parts together."""
