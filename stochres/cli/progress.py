"""The log on a terminal, where each line of progress takes the place of the one just before it."""

import logging
import shutil
from typing import TextIO

_ERASE_LINE_ABOVE = "\x1b[A\r\x1b[K"


class LiveHandler(logging.StreamHandler):
    def __init__(self, stream: TextIO) -> None:
        super().__init__(stream)
        self._follows_progress = False

    def format(self, record: logging.LogRecord) -> str:
        text, is_progress = super().format(record), hasattr(record, "progress")
        if is_progress:  # a line that wraps could not be erased
            text = text[: shutil.get_terminal_size().columns - 1]
        replaces, self._follows_progress = is_progress and self._follows_progress, is_progress
        return _ERASE_LINE_ABOVE * replaces + text
