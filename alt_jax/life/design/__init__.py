"""Design matrices, which turn the stress levels of a test into ln scale."""
