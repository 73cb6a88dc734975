"""What each kind of device means, and the protocols that reach them."""

# Importing it makes the released import paths work, some of which are in this package.
import alarmd  # noqa: F401
