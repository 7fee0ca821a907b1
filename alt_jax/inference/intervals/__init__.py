"""How uncertain estimates are, one kind of interval a file."""
