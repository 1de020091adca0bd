apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: starpir
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: {app.kubernetes.io/name: starpir}
  podMetricsEndpoints:
    - port: metrics
