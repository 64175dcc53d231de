"""The process that `flows.server` starts: Prefect's server, on the loopback address only."""

import gc
import os
import signal
import sys
import threading


def _end_with_parent() -> None:
    # Standard input closes when the parent dies, even by SIGKILL.
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


def main(port: int, lasting: bool) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.set_threshold(50_000)  # a quicker start
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=not lasting, final=True)
    uvicorn.run(app, host="127.0.0.1", port=port, log_level="error", timeout_graceful_shutdown=3)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "lasting")
