apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - capability.yaml
  - secret.yaml
  - actions.yaml
  - package.yaml
configMapGenerator:
  - name: tracker-data
    files:
      - projects.sql
    options:
      # Kustomize does not know that a Capability refers to this name, so it must not change it.
      disableNameSuffixHash: true
