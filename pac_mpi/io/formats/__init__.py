"""The layouts of the files that runs write."""
