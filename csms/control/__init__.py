"""From a plan to limits on chargers: the slot loop, the guard and dispatch."""
