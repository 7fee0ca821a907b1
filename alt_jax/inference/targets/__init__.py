"""The quantities that are estimated, their scales, and their values near an estimate."""
