"""What each kind of device means, and the protocols that reach them."""
