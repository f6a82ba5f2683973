"""Private. The victims' visits as flat arrays that can be changed in place."""
