"""The search for an optimal plan."""
