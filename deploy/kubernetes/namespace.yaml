apiVersion: v1
kind: Namespace
metadata:
  name: odnow
  labels:
    pod-security.kubernetes.io/enforce: restricted
