apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: starpir
spec:
  groups:
    - name: starpir
      rules:
        - alert: StarpirServerDown
          # A pod that vanishes takes its series with it, so compare with those of the last week.
          expr: >-
            (max by (namespace, pod) (max_over_time(up{job="starpir"}[1w]))
            unless max by (namespace, pod) (up{job="starpir"}) == 1)
            or absent(up{job="starpir"})
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: "A server does not answer scrapes. See the log of {{ $labels.pod }}."
        - alert: StarpirShareDamaged
          expr: starpir_share_intact == 0
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: "{{ $labels.pod }} lacks its share of {{ $labels.dataset }}. Have the owner run starpir repair."
        - alert: StarpirLedgerUnwritable
          expr: starpir_ledger_writable == 0
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: "{{ $labels.pod }} cannot write its ledger, so it issues no tickets. See its log."
        - alert: StarpirCertificateExpiring
          expr: starpir_certificate_expiry_seconds - time() < 14 * 86400
          for: 1h
          labels: {severity: warning}
          annotations:
            summary: "The certificate of {{ $labels.pod }} expires within 14 days. Renew it."
        - alert: StarpirCallsFailing
          expr: >-
            sum by (namespace, pod) (rate(starpir_calls_total{code=~"INTERNAL|UNAVAILABLE|DATA_LOSS"}[5m]))
            / sum by (namespace, pod) (rate(starpir_calls_total[5m])) > 0.05
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.pod }} fails over 5% of its calls. Check its beacon, partitions or ledger."
        - alert: StarpirOverloaded
          expr: min_over_time(starpir_queued_requests[10m]) > 0
          labels: {severity: warning}
          annotations:
            summary: "Requests have queued at {{ $labels.pod }} for 10 minutes. Add cores or replicas."
        - alert: StarpirVersionsDiffer
          expr: >-
            max by (namespace, dataset) (starpir_dataset_serial)
            != min by (namespace, dataset) (starpir_dataset_serial)
          for: 30m
          labels: {severity: warning}
          annotations:
            summary: "A pod is behind on {{ $labels.dataset }}. Have the owner run starpir repair."
