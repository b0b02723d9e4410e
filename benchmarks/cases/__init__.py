"""Each file lists its `CASES`. A case is a function that yields rows of the table."""
