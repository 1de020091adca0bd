apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: starpir
spec:
  serviceName: pods-of
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: starpir}
  template:
    metadata:
      labels: {app.kubernetes.io/name: starpir}
    spec:
      # More than unready_seconds and drain_seconds together.
      terminationGracePeriodSeconds: 35
      containers:
        - name: starpir
          image: starpir:local
          command: [starpir]
          args: [node, --config, /etc/starpir/node.toml]
          ports:
            - {name: grpc, containerPort: 7443}
            - {name: health, containerPort: 7444}
            - {name: metrics, containerPort: 7445}
          startupProbe:
            grpc: {port: 7444, service: live}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          livenessProbe:
            grpc: {port: 7444, service: live}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            grpc: {port: 7444}
            periodSeconds: 5
            timeoutSeconds: 3
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "2", memory: 2Gi}
          volumeMounts:
            # Never a subPath: the kubelet would stop updating the files.
            - {name: identity, mountPath: /etc/starpir, readOnly: true}
            - {name: data, mountPath: /var/lib/starpir}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: identity
          projected:
            defaultMode: 0440
            sources:
              # Servers reload these two, so their names carry no hash and a change restarts nothing.
              - secret: {name: node-1}
              - configMap: {name: cluster}
              - configMap: {name: settings}
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
      # All servers spread over machines; those of one StatefulSet also avoid each other's zone.
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchExpressions:
              - {key: app.kubernetes.io/name, operator: In, values: [starpir]}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {app.kubernetes.io/name: starpir}
            - weight: 50
              podAffinityTerm:
                topologyKey: topology.kubernetes.io/zone
                labelSelector:
                  matchLabels: {app.kubernetes.io/name: starpir}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
