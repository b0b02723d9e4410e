"""fdrun beside its peers, in one run on one machine. Run it with `make bench`."""
