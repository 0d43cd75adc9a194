"""An emulated rack with the flaws of a physical one that is across a network."""

import math
import random
from collections import deque

from desync_hil.rack.capabilities import Capabilities
from desync_hil.rack.emulated import EmulatedBackend

USB_LATENCY = 0.016  # an FTDI chip holds bytes back for this long


class DistantBackend(EmulatedBackend):
    """Bytes come late and in batches, a few are lost, and no test starts on a fresh rack."""

    emulated = False
    capabilities = Capabilities()

    def __init__(self, testbed, seed, delay=0.02, line_loss=0.0005):
        super().__init__(testbed, seed)
        self._delay, self._line_loss = delay, line_loss
        self._rng = random.Random(seed)
        self._phases = {mote.id: self._rng.random() for mote in testbed.motes}
        self._to_motes, self._to_host = deque(), []

    def renew(self, label):
        return False

    def write(self, mote, data):
        if self._rng.random() >= self._line_loss:
            self._to_motes.append((self.now() + self._delay, mote, data))

    def read(self, until):
        while True:
            while self._to_motes and self._to_motes[0][0] <= self.now():
                super().write(*self._to_motes.popleft()[1:])
            due = [(mote, data) for at, mote, data in self._to_host if at <= self.now()]
            self._to_host = [each for each in self._to_host if each[0] > self.now()]
            if due or self.now() >= until:
                return due
            waiting = (each[0] for each in (*self._to_motes, *self._to_host))
            for mote, data in super().read(min([until, *waiting])):
                phase = self._phases[mote]
                batch = (math.ceil(self.now() / USB_LATENCY - phase) + phase) * USB_LATENCY
                if self._rng.random() >= self._line_loss:
                    self._to_host.append((batch + self._delay, mote, data))
