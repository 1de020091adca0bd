"""The alert rules, run by Prometheus's own promtool on made-up series, one sample a minute."""

import pytest
import yaml

from support.kubernetes import DEPLOY, tool

RULES = yaml.safe_load((DEPLOY / "components/alerts/rules.yaml").read_text())["spec"]
MINUTES = 120
STEADY = f"1x{MINUTES}"


def series(name, pod, **labels):
    given = {"job": "starpir", "namespace": "pir", "pod": pod, "instance": pod} | labels
    return name + "{" + ",".join(f'{key}="{value}"' for key, value in given.items()) + "}"


def up(pod, **labels):
    return series("up", pod, **labels)


def serial(pod):
    return series("starpir_dataset_serial", pod, dataset="d")


def calls(code):
    return series("starpir_calls_total", "a", code=code)


HEALTHY = {
    up("a"): STEADY,
    up("b"): STEADY,
    serial("a"): STEADY,
    serial("b"): STEADY,
    calls("OK"): f"0+100x{MINUTES}",
    calls("CANCELLED"): f"0+100x{MINUTES}",
    series("starpir_share_intact", "a"): STEADY,
    series("starpir_ledger_writable", "a"): STEADY,
    series("starpir_queued_requests", "a"): "0 1 " * (MINUTES // 2),
    series("starpir_certificate_expiry_seconds", "a"): f"{15 * 86400}x{MINUTES}",
}
# What differs from a healthy cluster, and the alert and pod that are firing at the end.
CASES = {
    "healthy": ({}, None),
    "one pod of several vanishes": ({up("b"): "1x10 stale"}, ("ServerDown", "b")),
    "a pod fails its scrapes": ({up("b"): "1x10 0x110"}, ("ServerDown", "b")),
    "a pod comes back at another address": (
        {up("b"): "1x10 stale", up("b", instance="new"): "_x13 1x107"},
        None,
    ),
    "no pod was ever scraped": ({up("a"): "_", up("b"): "_"}, ("ServerDown", "")),
    "damage": ({series("starpir_share_intact", "a"): "1x10 0x110"}, ("ShareDamaged", "a")),
    "ledger": ({series("starpir_ledger_writable", "a"): "1x10 0x110"}, ("LedgerUnwritable", "a")),
    "expiry": (
        {series("starpir_certificate_expiry_seconds", "a"): f"{13 * 86400}x{MINUTES}"},
        ("CertificateExpiring", "a"),
    ),
    "failures": ({calls("UNAVAILABLE"): f"0+20x{MINUTES}"}, ("CallsFailing", "a")),
    "queueing": ({series("starpir_queued_requests", "a"): STEADY}, ("Overloaded", "a")),
    "behind": ({serial("a"): "1x10 2x110"}, ("VersionsDiffer", "")),
}


def test_every_rule_has_a_case():
    covered = {f"Starpir{firing[0]}" for _, firing in CASES.values() if firing}
    assert covered == {rule["alert"] for group in RULES["groups"] for rule in group["rules"]}


@pytest.mark.parametrize("case", CASES)
def test_exactly_the_right_alert_fires(case, tmp_path):
    changes, firing = CASES[case]
    expected = []
    if firing:
        pod = f',pod="{firing[1]}"' if firing[1] else ""
        expected = [{"labels": f'{{alertname="Starpir{firing[0]}"{pod}}}', "value": 1}]
    query = 'count by (alertname, pod) (ALERTS{alertstate="firing"})'
    test = {
        "interval": "1m",
        "input_series": [{"series": s, "values": v} for s, v in (HEALTHY | changes).items()],
        "promql_expr_test": [
            {"expr": query, "eval_time": f"{MINUTES - 2}m", "exp_samples": expected}
        ],
    }
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump(RULES))
    (tmp_path / "test.yaml").write_text(
        yaml.safe_dump({"rule_files": ["rules.yaml"], "tests": [test]})
    )
    done = tool("promtool", "test", "rules", "test.yaml", cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
