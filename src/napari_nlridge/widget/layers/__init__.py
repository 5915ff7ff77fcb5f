"""What the dock reads from layers, and the layers that it makes."""
