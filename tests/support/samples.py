import random


def blob(seed, size):
    return random.Random(seed).randbytes(size)


FILES = {
    "empty": b"",
    "short.txt": b"hello",
    "guide/intro.md": blob(1, 5000),
    "guide/deep/caf\u00e9 \u65e5\u672c.bin": blob(2, 333),
    "long.bin": blob(3, 40_001),
}

# Long enough for an answer of two messages.
WIDE = blob(4, 2_200_000)

ROWS = [{"id": f"{number:05d}", "secret": f"secret value number {number}"} for number in range(400)]
