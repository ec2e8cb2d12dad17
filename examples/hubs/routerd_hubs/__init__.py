"""`hubs`: Thorup and Zwick's scheme of stretch 3, with the best connected nodes as landmarks.

Nothing is imported here, since a router loads the planner and must not load the builder.
"""
