"""A router on an event loop: what joins the core to its links and to those who send and listen."""
