"""What is estimated: the quantities, their scales, and their values near an estimate."""
