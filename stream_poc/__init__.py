"""Finds points of compromise in a payment stream, and says which cards to reissue."""
