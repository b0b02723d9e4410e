"""The numbers that one solution gives."""
