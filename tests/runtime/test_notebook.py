"""In a real Jupyter kernel, reached through sockets that are files."""

import sys

from jupyter_client import KernelManager

CELL = """
import sys
sys.modules["ipywidgets"] = None
import jaxworm as jw
jw.run(jw.Model(4, mass=1), beta=1, mu=1, epsilon=0.5, steps=1e5, cores=1)
"""


def test_a_notebook_shows_progress_without_ipywidgets(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    options = {"transport": "ipc", "ip": "kernel", "connection_file": str(tmp_path / "kernel.json")}
    manager, messages = KernelManager(**options), []
    manager.kernel_spec.argv[0] = sys.executable
    manager.start_kernel()
    client = manager.blocking_client()
    try:
        client.start_channels()
        client.wait_for_ready(300)
        client.execute_interactive(CELL, timeout=300, output_hook=messages.append)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)

    def of(kind):
        return [message["content"] for message in messages if message["msg_type"] == kind]

    assert of("stream") == of("error") == []
    lines = [content["data"]["text/plain"] for content in of("update_display_data")]
    assert any("%  energy " in line for line in lines)
    assert lines[-1] == ""
    assert "<table>" in of("execute_result")[0]["data"]["text/html"]
