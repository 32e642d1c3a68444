"""Each module turns one kind of outside file into `FileReading`s."""
