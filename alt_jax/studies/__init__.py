"""Simulation studies: scenarios, their replicates, and the measures taken over them."""
