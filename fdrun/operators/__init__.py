"""The discrete operator, the weights it is built from, and the function behind a nodal field."""
