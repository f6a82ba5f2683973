"""One ledger's edges and claims, as a set: order and repeats of events change nothing.

c number           → a card's id
p number           → a terminal's id
t number           → a till's id
e week run page    → rows, in the order of terminal and card; or a page of the run's index by card
w week             → the week's runs and counts
r week card claim  → its first offset in the changelog
s                  → how far the changelog is stored, and the horizon
"""
