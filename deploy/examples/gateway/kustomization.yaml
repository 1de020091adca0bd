# An application with the gateway beside it. It needs the Secret `client` and the ConfigMap
# `cluster`, which `starpir kubernetes` makes for a trial.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: starpir
resources:
  - application.yaml
configMapGenerator:
  - name: gateway-settings
    files: [client.toml]
