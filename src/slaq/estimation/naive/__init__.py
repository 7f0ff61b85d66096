"""`naive`: plain simulation. Its short preview also prices and checks the other methods."""
