"""What the methods on the pixel grid share: they solve for images and displacements in turn."""
