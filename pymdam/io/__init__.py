"""Readers, writers, the saved format and the job file."""
