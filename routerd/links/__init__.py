"""Links carry packets between neighbours, in sealed frames, and know whether they are up."""
