"""Steady work for Python: python steady_python.py server|jobs ROUNDS SEED"""

import json
import random
import sys
from collections import deque


def server(rounds: int, draw: random.Random) -> None:
    """Parses requests, and keeps the latest answers in a cache."""
    cache: dict[int, str] = {}
    for _ in range(rounds):
        text = json.dumps({"user": draw.randrange(900), "items": [draw.random() for _ in range(draw.randrange(12))]})
        request = json.loads(text)
        cache[request["user"]] = cache.pop(request["user"], "") or " ".join(map(str, sorted(request["items"])))
        if len(cache) > 150:
            del cache[next(iter(cache))]


def jobs(rounds: int, draw: random.Random) -> None:
    """A queue whose jobs arrive at random, and are of very different sizes."""
    waiting: deque[list[str]] = deque()
    for number in range(rounds):
        if draw.random() < 0.7:
            waiting.append([f"{number}:{'x' * draw.randrange(200)}" for _ in range(int(draw.expovariate(1 / 25)))])
        if waiting and draw.random() < 0.85:
            ",".join(line.upper() for line in waiting.popleft())


if __name__ == "__main__":
    {"server": server, "jobs": jobs}[sys.argv[1]](int(sys.argv[2]), random.Random(int(sys.argv[3])))
