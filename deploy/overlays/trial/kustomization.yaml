apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: starpir
resources:
- ../../base/namespace
- node-1
- node-2
- node-3
- node-4
- node-5
- node-6
- node-7
- node-8
- node-9
- beacon
- publisher
