apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: within-node
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: starpir}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: starpir}
      ports: [{port: 7443}]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: starpir}
      ports: [{port: 7443}]
