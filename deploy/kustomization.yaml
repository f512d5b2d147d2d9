# Name the image that you have built and pushed, then run `kubectl apply -k deploy`.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [migrate.yaml, api.yaml, worker.yaml]
images:
  - name: tailgauge
    newName: tailgauge
    newTag: latest
