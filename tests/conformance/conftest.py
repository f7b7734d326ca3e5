from tests.conformance.steering import steer  # noqa: F401
from tests.loopback.rich import server  # noqa: F401
