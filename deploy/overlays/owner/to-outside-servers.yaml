apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: to-outside-servers
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/component: publisher
  policyTypes:
  - Egress
  egress:
  - ports:
    - port: 443
    - port: 7443
