"""Result folders and checkpoints: the one owner of each stored format."""
