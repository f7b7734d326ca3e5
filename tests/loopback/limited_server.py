"""The loopback server with a token quota that refills continuously, as real providers' do."""

import math
import threading
import time
from datetime import UTC, datetime, timedelta

from tests.loopback.server import Fault, ProviderServer
from tests.loopback.wire import count_tokens


class LimitedServer(ProviderServer):
    """Refuses with a 429 what does not fit, and sends OpenAI's or Anthropic's headers.

    A request is charged on arrival, for its prompt and for `reply_tokens` in each choice.

    Attributes:
        level: The tokens left.
        shows_limits: Whether it sends rate-limit headers.
    """

    def __init__(self, per_minute, reply="OK", *, clock=time.monotonic, shows_limits=True, **more):
        super().__init__(reply, fault=self._charge, **more)
        self.per_minute = self.level = per_minute
        self.reply_tokens = count_tokens(reply) if isinstance(reply, str) else 10
        self.shows_limits = shows_limits
        self._clock, self._at = clock, clock()
        self._sending = sending = threading.local()

        class Handler(self._http.RequestHandlerClass):
            def end_headers(self):
                for name, value in getattr(sending, "headers", {}).items():
                    self.send_header(name, value)
                super().end_headers()

        self._http.RequestHandlerClass = Handler

    def _charge(self, request):
        rate, now = self.per_minute / 60, self._clock()
        self.level, self._at = min(self.level + (now - self._at) * rate, self.per_minute), now
        tokens = count_tokens(request.text) + request.n * self.reply_tokens
        lacking = tokens - self.level
        self.level -= tokens * (lacking <= 0)
        reset = (self.per_minute - self.level) / rate
        self._sending.headers = self._headers(request, reset) if self.shows_limits else {}
        if lacking > 0:
            return Fault(429, "Rate limit reached.", retry_after=math.ceil(lacking / rate))
        return None

    def _headers(self, request, reset):
        if not request.path.endswith("/messages"):
            values = self.per_minute, int(self.level), f"{reset // 60:.0f}m{reset % 60:.3f}s"
            names = (f"x-ratelimit-{part}-tokens" for part in ("limit", "remaining", "reset"))
            return dict(zip(names, values, strict=True))
        whole_at = (datetime.now(UTC) + timedelta(seconds=reset)).strftime("%Y-%m-%dT%H:%M:%SZ")
        values = self.per_minute, int(round(self.level, -3)), whole_at
        return {
            f"anthropic-ratelimit-{kind}-{part}": value
            for kind in ("tokens", "input-tokens")
            for part, value in zip(("limit", "remaining", "reset"), values, strict=True)
        }
