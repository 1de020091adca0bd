apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../server
nameSuffix: -beacon
labels:
  - pairs: {app.kubernetes.io/component: beacon}
    includeSelectors: true
configMapGenerator:
  - name: settings
    files: [beacon.toml]
patches:
  - target: {kind: StatefulSet}
    patch: |-
      - op: replace
        path: /spec/template/spec/containers/0/args
        value: [beacon, --config, /etc/starpir/beacon.toml]
      - op: replace
        path: /spec/template/spec/volumes/0/projected/sources/0/secret/name
        value: beacon
      - op: replace
        path: /spec/volumeClaimTemplates/0/spec/resources/requests/storage
        value: 1Gi
