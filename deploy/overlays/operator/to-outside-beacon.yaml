apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: to-outside-beacon
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/component: node
  policyTypes:
  - Egress
  egress:
  - ports:
    - port: 7443
