apiVersion: v1
kind: Namespace
metadata:
  name: starpir
  labels:
    pod-security.kubernetes.io/enforce: restricted
    pod-security.kubernetes.io/warn: restricted
