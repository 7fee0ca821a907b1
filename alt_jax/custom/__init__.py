"""Models that users write themselves. The module `kind` joins them to the model interface."""
