"""How the tests and the benchmarks start Chromium."""

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
"""Arguments that keep the browser from using the network on its own."""
