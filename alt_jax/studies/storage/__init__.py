"""A study's folder, from which it resumes."""
