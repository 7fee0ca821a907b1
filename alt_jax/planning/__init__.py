"""Planning a test before it is run: expected information and optimal plans."""
