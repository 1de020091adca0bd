# What nodes, partitions and the beacon share. Each adds its suffix, its label and its settings.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - statefulset.yaml
  - services.yaml
components:
  - ../../components/restricted
