"""Solve for the images and the displacements in turn, as the methods on the pixel grid do.

One such turn is a *sweep*. The sweeps run on a *cascade* of *levels*, which have ever more nodes
and time steps (section 5 of the paper).
"""
