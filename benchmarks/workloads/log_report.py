"""Input for Python's trace: write a web server's log as JSON Lines, parse it back and summarise it."""

import json
import re
import sys
from collections import Counter, defaultdict

SECTIONS = ("news", "shop", "search", "account", "help")


def log_line(number: int) -> str:
    path = f"/{SECTIONS[number * number % 7 % len(SECTIONS)]}/{number * 7919 % 211}?page={number % 9}"
    status = 404 if number % 23 == 0 else 200
    return json.dumps({"user": f"user{number * 31 % 97}", "path": path, "status": status, "bytes": number * 613 % 9000})


def main(lines: int) -> None:
    requests = [json.loads(line) for line in map(log_line, range(lines))]
    words = Counter(word for request in requests for word in re.findall(r"[a-z]+", request["path"]))
    visits = defaultdict(list)
    for request in sorted(requests, key=lambda request: request["bytes"]):
        visits[request["user"]].append(request["path"])
    print(json.dumps({"words": words.most_common(), "visits": visits}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
