apiVersion: apps/v1
kind: Deployment
metadata:
  name: odnow-worker
spec:
  selector:
    matchLabels: {app: odnow-worker}
  template:
    metadata:
      labels: {app: odnow-worker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they would set variables named ODNOW_*
      terminationGracePeriodSeconds: 180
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
        - name: worker
          image: odnow
          args: [worker, --probe-host, 0.0.0.0, --probe-port, "8001"]
          envFrom:
            - configMapRef: {name: odnow}
          env:
            - name: STORE_PASSWORD
              valueFrom:
                secretKeyRef: {name: odnow-store, key: STORE_PASSWORD}
            - name: ODNOW_REDIS_URL
              value: redis://:$(STORE_PASSWORD)@odnow-store:6379/0
          ports:
            - {name: probes, containerPort: 8001}
          startupProbe:
            httpGet: {path: /healthz, port: probes}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: probes}
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: probes}
            timeoutSeconds: 10
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext: *locked
          volumeMounts:
            - {name: cache, mountPath: /var/cache/odnow}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: odnow-worker
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: odnow-worker}
  minReplicas: 2
  maxReplicas: 12
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 60}
  behavior:
    scaleDown:
      stabilizationWindowSeconds: 900  # load comes in a burst each roll
