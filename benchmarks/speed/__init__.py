"""The speed benchmark. `make benchmark` installs the peers and runs it."""
