"""Cell-by-cell refinement on a distributed fully threaded tree, after Ji, Lien and Yee (2012)."""
