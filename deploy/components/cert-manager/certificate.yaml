# The root itself must sign: callers accept no intermediate.
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: node
spec:
  ca: {secretName: ca-of-node-1}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: node
spec:
  secretName: node-1
  issuerRef: {name: node-1, kind: Issuer}
  commonName: starpir node 1
  dnsNames: [node-1.starpir]
  uris: ["spiffe://starpir/node/1"]
  usages: [digital signature, server auth, client auth]
  privateKey: {algorithm: ECDSA, size: 256, encoding: PKCS8, rotationPolicy: Always}
  duration: 2160h
  renewBefore: 720h
