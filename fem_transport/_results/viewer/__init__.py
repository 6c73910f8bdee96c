"""The interactive window, in a process of its own."""
