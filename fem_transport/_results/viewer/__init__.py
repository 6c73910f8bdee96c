"""Show a result in an interactive window, which runs in a process of its own."""
