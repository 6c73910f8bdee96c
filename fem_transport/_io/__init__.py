"""Files in and out: a module for each file type, and the way from files to images on a domain."""
