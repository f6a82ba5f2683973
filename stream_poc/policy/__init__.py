"""Private. From scores to incidents, alerts and reissues."""
