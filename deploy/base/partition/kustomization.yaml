# Pods that hold slot ranges of a node's share. Their label keeps outside callers away.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../server
nameSuffix: -partition
labels:
  - pairs: {app.kubernetes.io/component: partition}
    includeSelectors: true
configMapGenerator:
  - name: settings
    files: [node.toml]
