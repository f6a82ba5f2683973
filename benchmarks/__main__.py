"""Runs the named benchmarks, or all of them. Each prints a Markdown table."""

import importlib
import sys

NAMES = (
    "ingest",
    "solve",
    "delay",
    "scan",
    "growth",
    "recovery",
    "sharing",
    "retention",
    "extremes",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"No benchmark is called {min(unknown)}. Choose from {', '.join(NAMES)}.")
for name in sys.argv[1:] or NAMES:
    print(f"\n## {name}\n", flush=True)
    importlib.import_module(f"benchmarks.{name}").main()
