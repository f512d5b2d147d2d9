apiVersion: apps/v1
kind: Deployment
metadata:
  name: tailgauge-api
  labels: &labels
    app.kubernetes.io/name: tailgauge
    app.kubernetes.io/component: api
spec:
  replicas: 2
  selector:
    matchLabels: *labels
  template:
    metadata:
      labels: *labels
    spec:
      terminationGracePeriodSeconds: 20
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: api
          image: tailgauge:latest
          args: [api]
          env:
            - name: TAILGAUGE_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: tailgauge, key: database-url}
            - name: TAILGAUGE_FIRST_KEY
              valueFrom:
                secretKeyRef: {name: tailgauge, key: first-key}
          ports:
            - {name: http, containerPort: 8000}
          # Five minutes allow for compiling the kernels on a processor unlike the one that built the image.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          # The memory budget for heavy requests follows from the memory limit.
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {cpu: "2", memory: 4Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: tailgauge
  labels:
    app.kubernetes.io/name: tailgauge
spec:
  selector:
    app.kubernetes.io/name: tailgauge
    app.kubernetes.io/component: api
  ports:
    - {name: http, port: 8000, targetPort: http}
