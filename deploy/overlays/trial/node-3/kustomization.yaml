apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
- ../../../base/node
- ../../../base/peers
nameSuffix: '-3'
labels:
- pairs:
    starpir/node: '3'
  includeSelectors: true
  fields:
  - kind: NetworkPolicy
    path: spec/egress/to/podSelector/matchLabels
patches:
- target:
    kind: StatefulSet
  patch: |
    - op: replace
      path: /spec/template/spec/volumes/0/projected/sources/0/secret/name
      value: node-3
