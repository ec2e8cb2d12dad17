"""Why a packet was lost: what the routers say, what follows from it, and the words for that."""
