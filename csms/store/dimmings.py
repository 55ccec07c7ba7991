"""Each dimming by the grid operator, and the load that was measured."""
