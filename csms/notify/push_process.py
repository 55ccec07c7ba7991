"""A program that sends one message by Apprise. It reads JSON, and prints one word for the result.

Apprise logs URLs and the services' answers, so none of its text is passed on.
"""

import json
import logging
import re
import sys


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.text = ""

    def emit(self, record: logging.LogRecord) -> None:
        self.text += f"{record.getMessage()}\n"


def main() -> str:
    import apprise

    job, warnings = json.load(sys.stdin), _Collector()
    logging.getLogger("apprise").addHandler(warnings)
    # Unlike `add`, this never takes the text for several URLs.
    service = apprise.Apprise.instantiate(job["url"])
    if service is None:
        return "invalid"
    sender = apprise.Apprise()
    sender.add(service)
    if sender.notify(job["text"], job["title"], body_format=apprise.NotifyFormat.TEXT):
        return "sent"
    if status := re.search(r"error=([1-5]\d\d)\b", warnings.text):
        return status[1]
    return "unreachable" if "connection error" in warnings.text.lower() else "failed"


if __name__ == "__main__":
    print(f"\n{main()}")
