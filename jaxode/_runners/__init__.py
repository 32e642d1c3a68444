"""How the trials of a job are executed: a `Plan` chooses a `Runner` and all that it compiles."""
