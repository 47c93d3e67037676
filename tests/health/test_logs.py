import logging
import os

from hotpair.health.logs import BackgroundLog


def record(text):
    return logging.makeLogRecord({"msg": "%s", "args": (text,), "levelname": "INFO"})


def test_a_pipe_that_nobody_reads_drops_records_and_blocks_nobody():
    reader, writer = os.pipe()
    handler = BackgroundLog("A", writer)
    for _ in range(3000):
        handler.emit(record("x" * 1000))
    assert handler.dropped > 1000
    os.close(reader)


def test_text_cannot_forge_a_line():
    reader, writer = os.pipe()
    BackgroundLog("A", writer).emit(record("печь\nB INFO \x1b[2J"))
    assert os.read(reader, 1000).decode().endswith("A INFO печь\\nB INFO \\x1b[2J\n")
