"""Running networks: installing plans on them, watching them, and healing them."""
