# Copy each *.env.example to *.env and fill it in, name your image below, then: kubectl apply -k .
# For one bridge alone, remove the other's resource and secret.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: odnow
resources:
  - feed.yaml
  - notify.yaml
images:
  - name: odnow
    newName: odnow
    newTag: 0.3.0
secretGenerator:
  - name: odnow-feed
    envs:
      - feed.env
  - name: odnow-notify
    envs:
      - notify.env
