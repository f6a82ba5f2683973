"""The noisy-or model: which episodes of compromise explain the fraud, beside a background?

An episode e is a scope, a window of days, a share θ of its cards, and a delay g from theft to use.
Card i, first within it on day s_ie, first sees fraud on day t at the rate

    c(t) · ( λ·a_i + Σ_e θ_e · g_e(t − s_ie) )

`screening` picks the suspects. `posterior` sums over one suspect's windows, θ and delays, given
every other explanation, and `fitting` does that for each in turn, by a route of `fits`.
docs/model.md has the reasons.
"""
