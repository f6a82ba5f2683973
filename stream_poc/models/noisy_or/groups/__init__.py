"""Brands and processors, of whose stores a breach may have reached only some."""
