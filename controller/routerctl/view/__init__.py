"""Pictures of a network: in a browser, in a file and in a notebook."""
