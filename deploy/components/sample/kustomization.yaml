# For the publisher: publishes one small file at once, so that a trial has something to fetch.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
configMapGenerator:
  - name: sample
    files: [welcome.txt]
patches:
  - target: {kind: Job}
    patch: |-
      - op: replace
        path: /spec/suspend
        value: false
      - op: replace
        path: /spec/template/spec/volumes/3
        value: {name: source, configMap: {name: sample}}
      - op: replace
        path: /spec/template/spec/containers/0/volumeMounts/3
        value: {name: source, mountPath: /source/welcome.txt, subPath: welcome.txt, readOnly: true}
