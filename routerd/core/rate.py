"""A limit on how often something may happen."""


class RateLimit:
    """A token bucket that holds one second's worth."""

    def __init__(self, per_s: int) -> None:
        self._cost_s = 1 / per_s
        self._spent_until_s = float("-inf")

    def is_spent(self, now_s: float) -> bool:
        return self._spent_until_s + self._cost_s > now_s

    def allows(self, now_s: float) -> bool:
        """Take a token, if there is one."""
        if self.is_spent(now_s):
            return False
        self._spent_until_s = max(self._spent_until_s, now_s - 1) + self._cost_s
        return True
