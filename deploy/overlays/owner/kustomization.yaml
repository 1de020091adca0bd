apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: starpir
resources:
- ../../base/namespace
- to-outside-servers.yaml
- beacon
- publisher
