"""An emulated board behind a loopback socket, where pyserial finds it as it would a real one."""

import select
import socket
import threading
from contextlib import suppress
from typing import Self

from fxhekm.support import DeviceError
from fxhekm_hil.ports.emulators.machine import Machine

LOOPBACK = "127.0.0.1"
SEND_TIMEOUT_S = 5.0


class Server:
    """Runs `machine` in a thread, for one client at a time, until closed. The board lives on between clients."""

    def __init__(self, machine: Machine, tcp_port: int = 0) -> None:
        self.machine = machine
        self.fault: BaseException | None = None  # why the machine stopped
        try:
            self._listener = socket.create_server((LOOPBACK, tcp_port))
        except OSError as error:
            machine.close()
            raise DeviceError(f"Cannot listen on {LOOPBACK}:{tcp_port}: {error.strerror}. Use another port.") from error
        self.url = f"socket://{LOOPBACK}:{self._listener.getsockname()[1]}"
        self._client: socket.socket | None = None
        self._bell, self._bell_push = socket.socketpair()
        self._thread = threading.Thread(target=self._serve, name="fxhekm emulator", daemon=True)
        self._thread.start()

    def wait(self) -> None:
        """Return when closed, and raise if the firmware faults."""
        while self._thread.is_alive():
            self._thread.join(0.25)  # in pieces, so that Ctrl-C gets through everywhere
        if self.fault:
            raise self.fault

    def close(self) -> None:
        """Stop the machine and release it."""
        self._bell_push.close()
        self._thread.join()
        self._bell.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _serve(self) -> None:
        try:
            while (received := self._receive()) is not None:
                sent = self.machine.run(received)
                if sent and self._client:
                    try:
                        self._client.sendall(sent)
                    except OSError:
                        self._hang_up()
        except Exception as error:  # the client's thread raises it, on finding the connection gone
            self.fault = error
        finally:
            self._hang_up()
            self._listener.close()
            self.machine.close()

    def _receive(self) -> bytes | None:
        """What the client has sent, or None once closed. Waits only while the machine is idle."""
        watched = [self._bell, self._client or self._listener]
        ready = select.select(watched, [], [], None if self.machine.idle else 0)[0]
        if self._bell in ready:
            return None
        if ready and self._client:
            with suppress(OSError):
                if received := self._client.recv(4096):
                    return received
            self._hang_up()
        elif ready:
            self._client = self._listener.accept()[0]
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._client.settimeout(SEND_TIMEOUT_S)
        return b""

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
            self._client = None
