# Workers listen on no port, so they have no probes. Each pod replaces a worker that dies,
# and the other pods take over the step of one that freezes: run at least two.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tailgauge-worker
  labels: &labels
    app.kubernetes.io/name: tailgauge
    app.kubernetes.io/component: worker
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
        - name: worker
          image: tailgauge:latest
          args: [worker, --workers=1]
          env:
            - name: TAILGAUGE_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: tailgauge, key: database-url}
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
