"""Running trials: compiled programs, the schedules over them, and what happens between segments."""
