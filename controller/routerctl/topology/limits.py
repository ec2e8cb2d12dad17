"""How much input is too much. Each limit is far above the largest real files."""

MAX_FILE_BYTES = 4 * 2**30
"""After decompression. The DIMACS road map of the USA has 1.4 GB."""
MAX_DOCUMENT_CHARS = 2**29
"""For GML, DOT, JSON and XML."""
MAX_YAML_CHARS = 2**22
MAX_EXPANSION = 250
"""Of a compressed file. Real topologies expand a few dozen times at most."""
EXPANSION_GRACE_BYTES = 2**22
MAX_LINE_CHARS = 2**20
"""For the formats with a record on each line, and for one XML tag."""
MAX_DEPTH = 100
MAX_ATTRIBUTES = 1000
MAX_CELLS = 100_000_000
"""Links times their attributes, which defaults can multiply."""
MAX_NODES = 50_000_000
MAX_LINKS = 200_000_000
"""With MAX_NODES, for generators. A file is limited by its size."""
MAX_IMPLIED = 1_000_000
"""Nodes or links that a few bytes call into being: a declared count, `{a b} -- {c d}`."""
MAX_WEIGHT = 1e30
