# Plain TCP, so that TLS ends in the pod, which needs the caller's certificate.
apiVersion: v1
kind: Service
metadata:
  name: starpir
spec:
  type: ClusterIP
  selector: {app.kubernetes.io/name: starpir}
  ports:
    - {name: tls, port: 7443, targetPort: grpc, protocol: TCP}
---
apiVersion: v1
kind: Service
metadata:
  name: pods-of
spec:
  clusterIP: None
  # A replica that is still filling itself must hear of new versions too.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: starpir}
  ports:
    - {name: tls, port: 7443, targetPort: grpc, protocol: TCP}
