# One budget over all storage: with one for each node, a drain could silence several at once.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: storage
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [node, partition]}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: beacon
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: beacon}
