"""The analysis as a customer reads it: in the terminal, or as one HTML page."""
