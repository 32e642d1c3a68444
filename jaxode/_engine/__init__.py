"""One trial as pure functions: `step.start`, `step.ask` and `step.tell`. Every runner drives these three."""
