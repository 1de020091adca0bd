# Lets one node's fronts, partitions and replicas call each other. The overlay that includes this
# adds its starpir/node label to all three selectors.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - network.yaml
