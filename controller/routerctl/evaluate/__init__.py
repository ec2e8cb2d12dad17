"""Measuring plans: routes from the routers' own code, against independent distances."""
