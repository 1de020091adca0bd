apiVersion: batch/v1
kind: Job
metadata:
  name: starpir
spec:
  # Until the claim `source` holds the data.
  suspend: true
  # It fails while a node is still starting, and Kubernetes tries again.
  backoffLimit: 8
  template:
    metadata:
      labels:
        app.kubernetes.io/name: starpir
        app.kubernetes.io/component: publisher
    spec:
      restartPolicy: Never
      containers:
        - name: starpir
          image: starpir:local
          command: [starpir]
          args: [publish, /source, --name, $(DATASET), --symmetric]
          env:
            - {name: DATASET, value: files}
            - {name: STARPIR_CONFIG, value: /etc/starpir/publisher.toml}
            - {name: TMPDIR, value: /tmp}
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {cpu: "2", memory: 4Gi}
          volumeMounts:
            - {name: identity, mountPath: /etc/starpir, readOnly: true}
            - {name: state, mountPath: /var/lib/starpir}
            - {name: tmp, mountPath: /tmp}
            # A folder of the volume, as its root may hold lost+found.
            - {name: source, mountPath: /source, subPath: files, readOnly: true}
      volumes:
        - name: identity
          projected:
            defaultMode: 0440
            sources:
              - secret: {name: publisher}
              - configMap: {name: cluster}
              - configMap: {name: settings}
        - name: state
          persistentVolumeClaim: {claimName: state}
        - name: tmp
          emptyDir: {}
        - name: source
          persistentVolumeClaim: {claimName: source, readOnly: true}
---
# The serials used so far, so that no later run signs a lower one.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: state
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 1Gi}
