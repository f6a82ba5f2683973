"""Runs the named benchmarks, or all of them. Each prints a Markdown table.

`short` runs ingest, growth, solver_memory and delay once each, in about ten minutes.
"""

import importlib
import sys

SHORT = ("ingest", "growth", "solver_memory", "delay")
NAMES = (
    *SHORT,
    "solve",
    "updates",
    "paper",
    "scan",
    "recovery",
    "sharing",
    "retention",
    "portfolio",
    "extremes",
    "console",
    "features",
    "idle",
)

if unknown := set(sys.argv[1:]) - {"short", *NAMES}:
    sys.exit(f"No benchmark is called {min(unknown)}. Choose from short, {', '.join(NAMES)}.")
for chosen in sys.argv[1:] or NAMES:
    for name in SHORT if chosen == "short" else [chosen]:
        print(f"\n## {name}\n", flush=True)
        main = importlib.import_module(f"benchmarks.{name}").main
        main(runs=1) if chosen == "short" else main()
