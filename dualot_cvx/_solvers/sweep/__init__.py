"""The sweep solver: maximise the dual over the prices alone. Start reading at `loop.py`."""
