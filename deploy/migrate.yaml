# Brings the schema up to date. The API and the workers wait for it, so the order of applying does not matter.
apiVersion: batch/v1
kind: Job
metadata:
  name: tailgauge-migrate
  labels: &labels
    app.kubernetes.io/name: tailgauge
    app.kubernetes.io/component: migrate
spec:
  backoffLimit: 6
  # A Job cannot be changed. Once this one is gone, applying the next release makes it again.
  ttlSecondsAfterFinished: 600
  template:
    metadata:
      labels: *labels
    spec:
      restartPolicy: Never
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: migrate
          image: tailgauge:latest
          args: [migrate]
          env:
            - name: TAILGAUGE_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: tailgauge, key: database-url}
          resources:
            requests: {cpu: 100m, memory: 512Mi}
            limits: {cpu: "1", memory: 512Mi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 2Gi}
