# A whole node, or the front of a partitioned one.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../server
nameSuffix: -node
labels:
  - pairs: {app.kubernetes.io/component: node}
    includeSelectors: true
configMapGenerator:
  - name: settings
    files: [node.toml]
