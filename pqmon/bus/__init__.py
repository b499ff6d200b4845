"""ZeroMQ both ways: publishing and catch-up for the daemon, and the subscriber for everyone else."""

from pqmon.bus.publisher import Publisher
from pqmon.bus.server import CatchUpServer
from pqmon.bus.subscriber import subscribe
from pqmon.bus.subscription import Subscription

__all__ = ["CatchUpServer", "Publisher", "Subscription", "subscribe"]
