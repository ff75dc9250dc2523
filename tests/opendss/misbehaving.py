"""A request that fails on purpose. The engine's process imports it, so it has a light module of its own."""

import os
import time
from dataclasses import dataclass


@dataclass
class Misbehave:
    how: str

    def run(self, circuit):
        if self.how == "crash":
            os._exit(1)
        time.sleep(60 if self.how == "hang" else 0)
        return os.getpid(), os.listdir()
