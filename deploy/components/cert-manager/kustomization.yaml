# For one node: cert-manager renews its certificate. That puts the operator's CA key in the
# cluster, in a Secret that no pod mounts. The names are node 1's; overlays patch them.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - certificate.yaml
