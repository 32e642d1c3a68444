"""What a run leaves behind: results, checkpoints and saved optimizers."""
