"""The output folder, field files and provenance."""
