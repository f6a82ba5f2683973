"""The four rankings that the BreachRadar paper measures itself against. `scan` alone runs them."""
