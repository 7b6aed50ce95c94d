"""What the user declares, checked and encoded as arrays."""
