"""What a program shows in a terminal, and in a notebook."""

import os
import subprocess
import sys
from contextlib import suppress

from jupyter_client.manager import start_new_kernel


def shown_in_terminal(code):
    ours, theirs = os.openpty()
    subprocess.run([sys.executable, "-c", code], stderr=theirs, check=True)
    os.close(theirs)
    shown = b""
    with suppress(OSError):  # How Linux ends the stream.
        while piece := os.read(ours, 4096):
            shown += piece
    os.close(ours)
    return shown


def shown_in_notebook(code):
    kernel, client = start_new_kernel()
    messages = []
    try:
        client.execute_interactive(code, output_hook=messages.append, timeout=100)
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    return "".join(message["content"].get("text", "") for message in messages)
