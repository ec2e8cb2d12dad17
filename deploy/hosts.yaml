# An inventory for containers, where each node's name is also its address. See docs/hosts.md.
version: 1
nodes:
  ams:
  fra:
  lon:
links:
  - {between: [ams, fra], cost: 4}
  - {between: [ams, lon], cost: 4}
  - {between: [fra, lon], cost: 7, transport: tcp}
