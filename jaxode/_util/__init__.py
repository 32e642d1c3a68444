"""Small tools that know nothing of optimisation: checks of arguments, warnings, files and forks."""
