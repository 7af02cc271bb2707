# Copy each *.env.example to *.env and fill it in, name your image below, then: kubectl apply -k .
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: odnow
resources:
  - namespace.yaml
  - store.yaml
  - api.yaml
  - worker.yaml
images:
  - name: odnow
    newName: odnow
    newTag: 0.3.0
configMapGenerator:
  - name: odnow
    literals:
      - ODNOW_LOG_LEVEL=info
secretGenerator:  # a change restarts every pod that uses the secret, so the store has its own
  - name: odnow
    envs:
      - secrets.env
  - name: odnow-store
    envs:
      - store.env
