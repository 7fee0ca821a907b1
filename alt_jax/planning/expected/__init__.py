"""The expected information, failures and duration of a plan."""
