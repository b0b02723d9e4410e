"""The parts that the schema of a kind is made of, and how they become a problem's data."""
