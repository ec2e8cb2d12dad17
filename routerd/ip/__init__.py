"""IPv6 over the network, through a TUN device."""
