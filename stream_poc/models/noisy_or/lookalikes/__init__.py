"""Fraud that clumps without a point of compromise, and so competes with the episodes."""
