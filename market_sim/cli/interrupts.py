"""Makes Ctrl-C end a command, whatever it is doing.

Python raises KeyboardInterrupt only between its own instructions, so a solver or a compiled loop
holds it back, and a plugin may catch it. Leaving at once is safe: files are replaced whole or not
at all, and worker processes end when their parent does.
"""

import contextlib
import os
import signal
import socket
import threading
import time

INTERRUPTED = 130
_GRACE_SECONDS = 0.5  # for the command to tidy up and leave by itself
_SHOW_CURSOR = b"\x1b[?25h\n"


def stop_soon_after_ctrl_c() -> None:
    hearing, telling = socket.socketpair()
    telling.setblocking(False)
    signal.set_wakeup_fd(telling.detach())  # the system writes each signal's number, at once
    threading.Thread(target=_watch, args=(hearing,), daemon=True).start()


def _watch(hearing: socket.socket) -> None:
    while signal.SIGINT not in (heard := hearing.recv(64)):
        if not heard:
            return
    time.sleep(_GRACE_SECONDS)
    with contextlib.suppress(OSError):
        if os.isatty(2):
            os.write(2, _SHOW_CURSOR)  # a progress bar may have hidden it
    os._exit(INTERRUPTED)
