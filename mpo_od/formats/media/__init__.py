"""What the air and the ionosphere did to the signal, as the stations report it."""
