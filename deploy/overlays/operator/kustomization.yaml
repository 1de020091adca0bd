apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: starpir
resources:
- ../../base/namespace
- to-outside-beacon.yaml
- node-1
