# For the publisher: keeps a dataset equal to its source, on a schedule.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - cronjob.yaml
