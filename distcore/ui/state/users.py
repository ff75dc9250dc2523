"""The users whose work is in the server's memory, and when it leaves."""

from __future__ import annotations

import threading
import time
from collections import defaultdict
from collections.abc import Callable

from distcore.ui.state.user_session import UserSession

# After a user's last tab closes: the time until their solves are stopped, and until their memory is freed.
ABANDONED_S, KEPT_S = 60.0, 8 * 3600.0
MAX_USERS = 50


class UserSessions:
    def __init__(self) -> None:
        self._by_owner: dict[str, UserSession] = {}
        self._lock = threading.Lock()
        self._arriving: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)

    def user_for(self, owner: str, session: str) -> UserSession:
        """The owner's session, which is made from the store if it is not in memory."""
        with self._lock:
            arriving = self._arriving[owner]
        with arriving:  # reading one user's project must not hold up the others
            user = self._by_owner.get(owner) or UserSession(owner)
            with self._lock:
                self._by_owner[owner], user.seen = user, time.monotonic()
                user.sessions.add(session)
        return user

    def expire(self, is_connected: Callable[[str], bool], now: float) -> bool:
        """Stop the jobs of abandoned sessions, and drop expired ones. Returns whether any was dropped.

        A session whose work could not be stored is kept, and tries again.
        """
        for user in list(self._by_owner.values()):
            if user.lock.acquire(blocking=False):
                user.store_changes()
                user.lock.release()
        with self._lock:
            count = len(self._by_owner)
            for user in self._by_owner.values():
                # The absence counts from the check that finds it. Some clocks run on while a laptop sleeps.
                user.seen = now if user.sessions else user.seen
                user.sessions = set(filter(is_connected, user.sessions))
            left = sorted((user for user in self._by_owner.values() if not user.sessions), key=lambda user: user.seen)
            for user in left:
                is_gone = now - user.seen > KEPT_S or len(self._by_owner) > MAX_USERS
                if is_gone or now - user.seen > ABANDONED_S:
                    user.stop_jobs()
                if is_gone and not user.store_error:
                    del self._by_owner[user.store.owner], self._arriving[user.store.owner]
        return len(self._by_owner) < count
