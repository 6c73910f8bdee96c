"""Geodesics, distances and barycentres of images."""
