"""A link's packets as pcapng, and what Wireshark needs to read them."""
