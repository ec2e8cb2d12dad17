"""Networks of real hosts: the inventory, certificates, changes without loss, and manifests."""
