"""A simulation, and what happens between its steps: output, restart, diagnostics, interrupts."""
