"""`varplan init`: a first study for a network and a forecast."""
