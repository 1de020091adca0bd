apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
- ../../../base/beacon
patches:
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
