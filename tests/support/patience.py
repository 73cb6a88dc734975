"""A busy machine can hold a server's thread for a second, which the server rightly takes for an outage.

So a server in the tests' own process waits much longer, until its test says that an outage is coming.
"""

from alarmd.bus import standby

_REAL = standby.PATIENCE_SECONDS, standby.IDLE_PATIENCE_SECONDS


def expect_no_outage():
    standby.PATIENCE_SECONDS = standby.IDLE_PATIENCE_SECONDS = 15


def expect_an_outage():
    """For the rest of this test, the limits are the product's own."""
    standby.PATIENCE_SECONDS, standby.IDLE_PATIENCE_SECONDS = _REAL
