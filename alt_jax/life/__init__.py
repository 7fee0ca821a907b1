"""Life tests, the first kind of model. `kind` joins them to the model interface."""
