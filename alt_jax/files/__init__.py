"""The reading of users' files and data frames into `Data`."""
