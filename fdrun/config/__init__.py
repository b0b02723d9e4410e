"""YAML to a validated, frozen Experiment, with line numbers in its errors."""
