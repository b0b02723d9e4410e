"""From a discretisation to a solution: one driver for each way of solving."""
