"""The benchmarks run and check their results. Their timings are not judged here."""

import json

from starpir_services.bench import suite
from starpir_services.bench.measure import Line
from support.cli import starpir


def test_bytes_on_the_wire_are_what_plan_predicts():
    lines = json.loads(starpir("bench", "--only", "wire", "--mib", 4, "--json").stdout)["lines"]
    assert len(lines) == 2 and all(1 <= line["ratio"] <= 1.03 for line in lines)


def test_a_job_is_watched():
    lines = json.loads(starpir("bench", "--only", "large", "--mib", 4, "--json").stdout)["lines"]
    assert len(lines) == 2 and all(line["value"] > 0 for line in lines)


def test_typed_keys_are_set_against_text_keys():
    lines = json.loads(starpir("bench", "--only", "keys", "--mib", 4, "--json").stdout)["lines"]
    assert len(lines) == 4 and all(line["met"] for line in lines)
    assert all(line["details"]["probes"] > 1 and line["ratio"] > 1 for line in lines[::2])


def test_a_cover_is_measured():
    lines = json.loads(starpir("bench", "--only", "cover", "--mib", 4, "--json").stdout)["lines"]
    assert len(lines) == 2 and all(line["met"] for line in lines)


def test_small_lookups_are_set_against_bare_calls_and_put_under_load():
    lines = json.loads(starpir("bench", "--only", "lookups", "--mib", 4, "--json").stdout)["lines"]
    assert [line["unit"] for line in lines] == 5 * ["CPU-ms"] + 4 * ["lookups/s"]
    assert all(line["value"] > 0 for line in lines)
    assert all(0 < line["details"]["median_ms"] <= line["details"]["p99_ms"] for line in lines[5:])


def test_a_load_line_shows_its_latencies():
    details = {"median_ms": 20, "p99_ms": 30, "baseline_median_ms": 2, "baseline_p99_ms": 3}
    line = ("load", 80, "one", 40, "lookups/s", ">=", 1)
    assert suite.as_text(Line(*line)).endswith("; 80 against 40 lookups/s for one")
    assert suite.as_text(Line(*line, details)).endswith(
        "; 80 (median 20 ms, 99th percentile 30 ms) against 40 lookups/s "
        "for one (median 2 ms, 99th percentile 3 ms)"
    )


def test_an_unknown_group():
    assert "Use scan, decode" in starpir("bench", "--only", "speed", code=2).stderr
