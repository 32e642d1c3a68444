"""What the user asks for, checked: a `Problem` and a `Search`, which together are a `Job`."""
