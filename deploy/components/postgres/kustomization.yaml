# For the beacon: the ledger is the PostgreSQL URL in the Secret `ledger`, in place of a volume.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target: {kind: StatefulSet}
    patch: |-
      - op: remove
        path: /spec/volumeClaimTemplates
      - op: test
        path: /spec/template/spec/containers/0/volumeMounts/1/name
        value: data
      - op: remove
        path: /spec/template/spec/containers/0/volumeMounts/1
      - op: add
        path: /spec/template/spec/containers/0/env
        value:
          - name: STARPIR_LEDGER
            valueFrom:
              secretKeyRef: {name: ledger, key: url}
