"""Every kernel that runs on this machine, against arithmetic that shares no code with it."""

import mmap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from starpir import field
from starpir.errors import InputError
from support import field_oracle as oracle

quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32)
widths = st.integers(0, 300) | st.sampled_from([63, 64, 65, 128, 1025, 4097])


@pytest.fixture(scope="module", params=field.available())
def kernel(request):
    return field.load(request.param)


def noise(rng, *shape):
    return rng.integers(0, 256, shape, np.uint8)


def zeros(*shape):
    return np.zeros(shape, np.uint8)


def test_every_product(kernel):
    elements = np.arange(256, dtype=np.uint8)
    assert np.array_equal(kernel.matmul(elements[:, None], elements[None]), oracle.PRODUCTS)


@quick
@given(seeds, st.integers(0, 11), st.integers(0, 20), widths, st.booleans())
def test_matmul_on_views_touches_only_out(kernel, seed, m, r, width, accumulate):
    rng = np.random.default_rng(seed)
    coefficients = noise(rng, r, m).T
    rows = noise(rng, r, width + 3)[::-1, 3:]
    frame = noise(rng, m + 2, width + 9)
    expected = frame.copy()
    expected[1:-1, 4:-5] *= accumulate
    expected[1:-1, 4:-5] ^= oracle.matmul(coefficients, rows)
    kernel.matmul(coefficients, rows, frame[1:-1, 4:-5], accumulate=accumulate)
    assert np.array_equal(frame, expected)


def test_matmul_takes_wide_rows_in_buffers_of_any_type(kernel):
    rng = np.random.default_rng(1)
    coefficients, rows = noise(rng, 5, 12), noise(rng, 12, 70_001)
    buffers = [
        kind(row.tobytes())
        for kind, row in zip([bytes, bytearray, memoryview] * 4, rows, strict=True)
    ]
    assert np.array_equal(kernel.matmul(coefficients, buffers), oracle.matmul(coefficients, rows))


@pytest.mark.parametrize("k", [*range(1, 10), 17, 255])
@pytest.mark.parametrize("width", [0, 1, 63, 200, 16_402])
def test_encode_and_interleave(kernel, k, width):
    rng = np.random.default_rng(k)
    generator, data = noise(rng, 3, k), noise(rng, width * k)
    rows = np.ascontiguousarray(data.reshape(width, k).T)
    assert np.array_equal(kernel.encode(generator, data.tobytes()), oracle.matmul(generator, rows))
    for form in (rows, list(rows)):
        out = bytearray(width * k)
        kernel.interleave(form, out)
        assert out == data.tobytes()


def check_scan(kernel, rng, lengths, outputs, stripes, width, first, columns):
    offsets = np.cumsum([7, *lengths], dtype=np.uint64)
    data = noise(rng, int(offsets[-1]))
    query = noise(rng, outputs, len(lengths) + 2, stripes)[:, 1:-1]
    frame = noise(rng, outputs, columns + 5)
    expected = frame.copy()
    expected[:, 2:-3] ^= oracle.scan(data, offsets, query, width)[:, first : first + columns]
    kernel.scan(data, offsets, query, width, first, frame[:, 2:-3])
    assert np.array_equal(frame, expected)


@quick
@given(seeds, st.integers(0, 70), st.integers(1, 40), st.integers(1, 4), widths, st.booleans())
def test_scan_of_ragged_slots(kernel, seed, slots, outputs, stripes, width, whole):
    rng = np.random.default_rng(seed)
    first, end = (0, width) if whole else sorted(rng.integers(0, width + 1, 2).tolist())
    lengths = rng.integers(0, stripes * width + 20, slots).tolist()
    check_scan(kernel, rng, lengths, outputs, stripes, width, first, end - first)


@pytest.mark.parametrize(
    ("lengths", "outputs", "width"),
    [
        ([256] * 101, 1, 256),
        ([1000] * 50, 2, 1000),
        (list(range(0, 1500, 7)), 2, 1499),
        (list(range(0, 1500, 7)), 17, 1499),
        ([100_000, *range(200)], 4, 100_000),
        ([300_001, 5, 0, 262_144, 262_145], 1, 300_001),
        ([16_402] * 40, 19, 16_402),
        ([40_000, *range(0, 9000, 200)], 16, 40_000),
        ([700] * 33, 4096, 700),
    ],
)
def test_scan_across_cache_blocks(kernel, lengths, outputs, width):
    check_scan(kernel, np.random.default_rng(2), lengths, outputs, 1, width, 0, width)


@pytest.mark.parametrize("columns", [1, 64, 65, 128, 129, 192, 193, 256, 257])
@pytest.mark.parametrize("outputs", [1, 2])
@pytest.mark.parametrize("stripes", [1, 3])
def test_scan_of_narrow_windows(kernel, columns, outputs, stripes):
    rng, width = np.random.default_rng(4), columns + 3
    every_length = rng.permutation(stripes * width + 2).tolist()
    # Whole lines read from the last slots would pass the end of the data.
    for last in ([width], [3, 0, 70, 1, 3]):
        check_scan(kernel, rng, every_length + last, outputs, stripes, width, 2, columns)


@pytest.mark.parametrize(
    "columns", [320, 321, 448, 512, 513, 640, 641, 705, 768, 769, 833, 2816, 2817, 4864, 4865]
)
@pytest.mark.parametrize(("outputs", "stripes"), [(1, 1), (2, 1), (1, 2), (2, 2)])
def test_scan_of_rows_that_end_around_each_line(kernel, columns, outputs, stripes):
    rng, width = np.random.default_rng(5), columns + 70
    ends = [edge + step for edge in (*range(64, 960, 64), columns) for step in (1, 2, 3)]
    lengths = [0, 1, *ends, *(end + (stripes - 1) * width for end in ends), stripes * width]
    for last in ([width], [columns, 3, 0, 70]):
        shuffled = rng.permutation(lengths).tolist()
        check_scan(kernel, rng, shuffled + last, outputs, stripes, width, 2, columns)


def test_threads_scan_slot_ranges_of_a_mapped_file(kernel, tmp_path):
    rng = np.random.default_rng(3)
    offsets = np.cumsum([1 + 65 * 8, *rng.integers(900, 1100, 64)], dtype=np.uint64)
    path = tmp_path / "share"
    path.write_bytes(b"\0" + offsets.tobytes() + rng.bytes(int(offsets[-1] - offsets[0])))
    with path.open("rb") as file:
        share = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    unaligned = np.frombuffer(share, np.uint64, 65, offset=1)
    query = noise(rng, 2, 64, 2)

    def part(a):
        out = zeros(2, 550)
        kernel.scan(share, unaligned[a : a + 17], query[:, a : a + 16], 550, 0, out)
        return out

    with ThreadPoolExecutor(4) as pool:
        total = np.bitwise_xor.reduce(list(pool.map(part, range(0, 64, 16))))
    assert np.array_equal(total, oracle.scan(np.frombuffer(share, np.uint8), offsets, query, 550))


@pytest.mark.parametrize(("outputs", "columns"), [(1, 1000), (20, 1000), (1, 256), (2, 10)])
@pytest.mark.parametrize("position", [0, 1, 25, 50])
@pytest.mark.parametrize("value", [50_001, 2**63, 2**64 - 1])
def test_damaged_offsets_are_refused(kernel, outputs, columns, position, value):
    offsets = np.arange(51, dtype=np.uint64) * 1000
    offsets[position] = value
    with pytest.raises(InputError, match="damaged"):
        kernel.scan(bytes(50_000), offsets, zeros(outputs, 50, 1), 1000, 0, zeros(outputs, columns))


ENDS = np.array([0, 4], np.uint64)
BAD_CALLS = [
    ("uint8", lambda k: k.matmul(np.zeros((1, 1)), zeros(1, 4))),
    ("2 columns", lambda k: k.matmul(zeros(1, 2), zeros(1, 4))),
    ("equally long", lambda k: k.matmul(zeros(1, 2), [b"ab", b"c"])),
    ("at least one", lambda k: k.matmul(zeros(1, 1), None)),
    ("contiguous buffer", lambda k: k.matmul(zeros(1, 1), ["text"])),
    ("contiguous buffer", lambda k: k.matmul(zeros(1, 1), [zeros(8)[::2]])),
    ("must be contiguous", lambda k: k.matmul(zeros(1, 1), zeros(1, 8)[:, ::2])),
    ("shape", lambda k: k.matmul(zeros(1, 1), zeros(1, 4), zeros(1, 3))),
    ("pass out", lambda k: k.matmul(zeros(1, 1), zeros(1, 4), accumulate=True)),
    ("whole columns", lambda k: k.encode(zeros(3, 2), b"abc")),
    ("1 to 255", lambda k: k.encode(zeros(3, 256), bytes(256))),
    ("read-only", lambda k: k.interleave(zeros(2, 2), b"abcd")),
    ("hold 4 bytes", lambda k: k.interleave(zeros(2, 2), bytearray(3))),
    ("uint64", lambda k: k.scan(b"abcd", ENDS.astype(int), zeros(1, 1, 1), 4, 0, zeros(1, 4))),
    ("shape", lambda k: k.scan(b"abcd", ENDS, zeros(1, 2, 1), 4, 0, zeros(1, 4))),
    ("shape", lambda k: k.scan(b"abcd", ENDS, zeros(2, 1, 1), 4, 0, zeros(1, 4))),
    ("damaged", lambda k: k.scan(b"abcd", ENDS[::-1], zeros(1, 1, 1), 4, 0, zeros(1, 4))),
    ("stripe", lambda k: k.scan(b"abcd", ENDS, zeros(1, 1, 1), 4, 1, zeros(1, 4))),
    ("stripe", lambda k: k.scan(b"abcd", ENDS, zeros(1, 1, 1), 4, -1, zeros(1, 4))),
    ("stripe", lambda k: k.scan(b"abcd", ENDS, zeros(1, 1, 1), 2**64, 0, zeros(1, 4))),
]


@pytest.mark.parametrize(("cause", "call"), BAD_CALLS)
def test_bad_arguments_are_named(kernel, cause, call):
    with pytest.raises(InputError, match=cause):
        call(kernel)
