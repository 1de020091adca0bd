apiVersion: batch/v1
kind: CronJob
metadata:
  name: starpir-update
spec:
  schedule: "*/15 * * * *"
  # Until the publisher's Job has made the first version.
  suspend: true
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 600
  jobTemplate:
    spec:
      backoffLimit: 2
      # A run that hangs would hold up all later ones.
      activeDeadlineSeconds: 3600
      # Trying again does not help a missing dataset, a refused source or a refused certificate.
      podFailurePolicy:
        rules:
          - action: FailJob
            onExitCodes: {containerName: starpir, operator: In, values: [1, 2, 4]}
      template:
        metadata:
          labels:
            app.kubernetes.io/name: starpir
            app.kubernetes.io/component: publisher
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            runAsGroup: 65532
            fsGroup: 65532
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: starpir
              image: starpir:local
              command: [starpir]
              args: [update, $(DATASET), $(SOURCE)]
              env:
                - {name: DATASET, value: files}
                - {name: SOURCE, value: /source}
                - {name: STARPIR_CONFIG, value: /etc/starpir/publisher.toml}
                - {name: TMPDIR, value: /tmp}
              resources:
                requests: {cpu: 250m, memory: 512Mi}
                limits: {cpu: "2", memory: 4Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: identity, mountPath: /etc/starpir, readOnly: true}
                - {name: state, mountPath: /var/lib/starpir}
                - {name: tmp, mountPath: /tmp}
                - {name: source, mountPath: /source, subPath: files, readOnly: true}
          volumes:
            - name: identity
              projected:
                defaultMode: 0440
                sources:
                  - secret: {name: publisher}
                  - configMap: {name: cluster}
                  - configMap: {name: settings-publisher}
            # The Job's claim. An empty one works too, at the cost of reading the dataset back.
            - name: state
              persistentVolumeClaim: {claimName: state-publisher}
            - name: tmp
              emptyDir: {}
            - name: source
              persistentVolumeClaim: {claimName: source, readOnly: true}
