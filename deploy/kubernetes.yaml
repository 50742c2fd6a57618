# Needs the Dask Kubernetes operator, the image of deploy/Dockerfile where the nodes can pull it, and a
# ReadWriteMany claim named `spectra` (or spectra on S3, and no volume).
#
#   kubectl apply -f deploy/kubernetes.yaml
#   kubectl port-forward service/daskms-scheduler 8786 8787
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: daskms
spec:
  worker:
    replicas: 8
    spec:
      containers:
        - name: worker
          image: daskms
          imagePullPolicy: IfNotPresent
          # The operator sets the scheduler's address and the worker's name.
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "4", --memory-limit, 8GB]
          resources:
            requests: {cpu: "4", memory: 8Gi}
            limits: {memory: 8Gi}
          volumeMounts: [{name: spectra, mountPath: /data}]
      volumes:
        - name: spectra
          persistentVolumeClaim: {claimName: spectra}
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: daskms
          imagePullPolicy: IfNotPresent
          args: [dask, scheduler]
          ports:
            - {name: tcp-comm, containerPort: 8786}
            - {name: http-dashboard, containerPort: 8787}
          readinessProbe:
            httpGet: {path: /health, port: http-dashboard}
    service:
      type: ClusterIP
      selector: {dask.org/cluster-name: daskms, dask.org/component: scheduler}
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard}
