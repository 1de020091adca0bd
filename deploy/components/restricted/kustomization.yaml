# The restricted Pod Security profile, a read-only root, and no access to the Kubernetes API.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: pod.yaml
    target: {kind: StatefulSet|Job}
