"""One small module for each command, and the only place that wires the parts together."""

import os

# Before numpy loads, here and in child processes. Its other threads gain little on our small
# matrices, and spin on the core that the server or the next trial needs.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
