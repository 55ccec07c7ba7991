"""The papers' experiments, for `csms study`. Each paper's module has `experiments()`."""
