apiVersion: apps/v1
kind: Deployment
metadata:
  name: odnow-api
spec:
  replicas: 2
  selector:
    matchLabels: {app: odnow-api}
  template:
    metadata:
      labels: {app: odnow-api}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they would set variables named ODNOW_*
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: kernels  # numba reads its cache only from a folder that it can write
          image: odnow
          command: [cp, -R, /var/cache/odnow/., /cache]
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 64Mi}
          securityContext: &locked
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: cache, mountPath: /cache}
      containers:
        - name: api
          image: odnow
          args: [serve, --host, 0.0.0.0, --port, "8000", --workers, "0"]
          envFrom:
            - configMapRef: {name: odnow}
            - secretRef: {name: odnow}
          env:
            - name: STORE_PASSWORD
              valueFrom:
                secretKeyRef: {name: odnow-store, key: STORE_PASSWORD}
            - name: ODNOW_REDIS_URL
              value: redis://:$(STORE_PASSWORD)@odnow-store:6379/0
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 10
          readinessProbe:
            # Without the query a full store would take every pod out, though all can still serve reads and say why.
            httpGet: {path: "/readyz?writes=false", port: http}
            periodSeconds: 5
            timeoutSeconds: 10
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext: *locked
          volumeMounts:
            - {name: cache, mountPath: /var/cache/odnow}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: odnow
spec:
  selector: {app: odnow-api}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: odnow-api
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: odnow-api}
