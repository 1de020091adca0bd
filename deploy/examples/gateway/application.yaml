apiVersion: apps/v1
kind: Deployment
metadata:
  name: application
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: application}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: application
        # The network policies let this label reach the nodes and the beacon.
        app.kubernetes.io/component: client
    spec:
      automountServiceAccountToken: false
      # One user for both containers, as the socket's mode is 0600.
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        # A sidecar: it starts before the application and stops after it.
        - name: starpir
          restartPolicy: Always
          image: starpir:local
          command: [starpir]
          args: [gateway, --config, /etc/starpir/client.toml, --socket, /run/starpir/gateway.sock]
          startupProbe:
            exec:
              command: [test, -S, /run/starpir/gateway.sock]
            periodSeconds: 1
            failureThreshold: 60
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
          securityContext: &restricted
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: identity, mountPath: /etc/starpir, readOnly: true}
            - {name: socket, mountPath: /run/starpir}
            - {name: state, mountPath: /var/lib/starpir}
            - {name: tmp, mountPath: /tmp}
      containers:
        # Yours. It sees the socket, and never the client's key.
        - name: application
          image: your-application:local
          env:
            - {name: STARPIR_GATEWAY, value: "unix:///run/starpir/gateway.sock"}
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {cpu: "1", memory: 512Mi}
          securityContext: *restricted
          volumeMounts:
            - {name: socket, mountPath: /run/starpir}
      volumes:
        - name: identity
          projected:
            defaultMode: 0440
            sources:
              - secret: {name: client}
              - configMap: {name: cluster}
              - configMap: {name: gateway-settings}
        - name: socket
          emptyDir: {medium: Memory, sizeLimit: 1Mi}
        # Use a claim here for protection against rollback to outlast the pod.
        - name: state
          emptyDir: {}
        - name: tmp
          emptyDir: {}
