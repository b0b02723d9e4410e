"""What is to be solved, as plain functions of position."""
