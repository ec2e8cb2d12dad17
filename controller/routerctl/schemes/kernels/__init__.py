"""The compiled loops of the builders. They use integers alone, so every machine agrees."""
