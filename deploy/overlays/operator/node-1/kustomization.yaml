apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
- ../../../base/node
- ../../../base/peers
nameSuffix: '-1'
labels:
- pairs:
    starpir/node: '1'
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
      value: node-1
- target:
    kind: Service
    name: starpir.*
  patch: |
    - op: replace
      path: /spec/type
      value: LoadBalancer
    - op: replace
      path: /spec/ports
      value:
      - name: tls-7443
        port: 7443
        targetPort: grpc
        protocol: TCP
